// Makes an enclave store anew from what is left of a damaged one, by taking each log's events in again.

import { textOf } from '../../../core/bytes.ts'
import { attempt } from '../../../core/refusal.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { putAll } from '../../../store/backup.ts'
import { type Database, LAST_IN_KEY } from '../../../store/database.ts'
import { enclaveIdOf } from '../rules/commit.ts'
import { isErasable } from '../rules/decide.ts'
import type { Event } from '../rules/event.ts'
import { checkEvent } from '../rules/event.ts'
import { createIdentity } from '../rules/identity.ts'
import { EnclaveStore } from './enclave-store.ts'
import { KEY, TABLE } from './keys.ts'
import { QUEUE } from './push-queues.ts'
import { EVENT_RECORD, HEAD } from './records.ts'
import { replay } from './replay.ts'

const EVENTS_PER_BATCH = 256

/** An enclave's events, up to the first that is lost. One that has lost only its content stays, as if that were erased. */
function* eventsLeft(remains: Database, number: number): Generator<Event> {
  let enclave: Hex | undefined
  for (let seq = 0; ; seq++) {
    const record = remains.read(EVENT_RECORD, KEY.event(number, seq))
    const content = remains.get(KEY.content(number, seq))
    if (!record || (!content && !isErasable(record.type))) return
    const { id, hash, from, type, exp, tags, timestamp, sequencer, sig, seq_sig } = record
    const body =
      content && !record.isErased ? { content: textOf(content) } : { content_hash: record.contentHash }
    enclave ??= enclaveIdOf({ from, type, tags, ...body })
    const event = {
      id,
      hash,
      enclave,
      from,
      type,
      ...body,
      exp,
      tags,
      timestamp,
      sequencer,
      seq,
      sig,
      seq_sig,
    }
    if (attempt(() => checkEvent(event))) return
    yield event
  }
}

async function rebuildLog(remains: Database, store: EnclaveStore, number: number): Promise<void> {
  const events: Event[] = []
  let id: Hex | undefined
  for (const event of eventsLeft(remains, number)) {
    id = event.enclave
    if (events.push(event) === EVENTS_PER_BATCH) await replay(store, id, events.splice(0))
  }
  if (!id) return
  await replay(store, id, events)
  const { by: sequencer, sth } = remains.read(HEAD, KEY.head(id))?.signed ?? {}
  const { head } = store.log(id)
  if (sth && sequencer && [head.sequencer, head.former].includes(sequencer))
    await store.write((edit) => edit.log(head.id).adopt({ sequencer, sth }))
}

export async function rebuildEnclaves(remains: Database, fresh: Database): Promise<void> {
  // Under a key that sequences nothing, no head is signed, and no old event is pushed again.
  const store = new EnclaveStore(fresh, createIdentity(), 1)
  const [last] = await remains.keys({
    gte: KEY.event(0, 0),
    lte: KEY.event(LAST_IN_KEY, 0),
    limit: 1,
    reverse: true,
  })
  for (let number = 0; number <= (last?.readUIntBE(1, 6) ?? -1); number++)
    await rebuildLog(remains, store, number)
  await putAll(fresh, remains.entries(TABLE.equivocations))
  await store.write(async (edit) => {
    // A queue's batches are given up, but it goes on from its last number, which its receiver remembers.
    for await (const [key, stored] of remains.entries(TABLE.queues)) {
      const queue = QUEUE.decode(stored)
      edit.put(key, QUEUE.encode({ ...queue, oldest: queue.last + 1, sent: queue.last }))
      edit.totals.queues++
    }
  })
}

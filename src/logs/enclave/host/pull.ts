import * as z from 'zod'
import { type Hex, Hex32 } from '../../../runtime/shapes.ts'
import { ANSWER_LENGTH, NUMBERS } from '../rules/filter.ts'
import type { PushBatch } from '../rules/push.ts'
import type { EnclaveStore } from '../store/enclave-store.ts'
import { KEY } from '../store/keys.ts'
import { QUEUE, type Queue, queueName, STORED_BATCH, type StoredBatch } from '../store/push-queues.ts'
import { asked, type Reader } from './sessions.ts'

const MAX_PULLED = 100

const PULL = z.object({ url: z.string('must be a string'), push_seq: NUMBERS, enclave: Hex32.optional() })

/** Reads those batches that `pick` names and the queue holds, as many as fit an answer. A batch that was read stops growing. */
export async function readBatches(
  store: EnclaveStore,
  name: Hex,
  pick: (queue: Queue) => number[],
  only?: Hex,
): Promise<PushBatch[]> {
  let stored: (StoredBatch & { seq: number })[] = []
  await store.db.between(() => {
    const queue = store.db.read(QUEUE, KEY.queue(name))
    if (!queue) return
    const seqs = pick(queue).filter((seq) => seq >= queue.oldest && seq <= queue.last)
    stored = seqs.map((seq) => ({ seq, ...store.db.read(STORED_BATCH, KEY.batch(name, seq))! }))
    if (seqs.includes(queue.last)) store.freeze(name)
  })
  const among = <T>(byEnclave: Record<Hex, T>): [Hex, T][] =>
    Object.entries(byEnclave).filter(([id]) => id === (only ?? id))
  const batches: PushBatch[] = []
  let length = 0
  for (const batch of stored) {
    if (length > ANSWER_LENGTH) break
    length += batch.length
    const push = among(batch.push).map(([enclave, seqs]) => ({
      enclave,
      events: seqs.map((seq) => store.log(enclave).event(seq)),
    }))
    const notify = among(batch.notify).map(([enclave, { seq, counts }]) => ({
      enclave,
      seq,
      type_seq: Object.fromEntries(counts),
    }))
    batches.push({
      push_seq: batch.seq,
      ...(push.length > 0 && { push: { enclaves: push } }),
      ...(notify.length > 0 && { notify: { enclaves: notify } }),
    })
  }
  return batches
}

/** A queue is named by its reader's key, so nobody can ask for another's. */
export function pull(store: EnclaveStore, reader: Reader): Promise<PushBatch[]> {
  const { url, push_seq: wanted, enclave } = asked(reader, PULL)
  function pick({ oldest }: Queue): number[] {
    if (Array.isArray(wanted)) return [...new Set(wanted)].sort((a, b) => a - b)
    return Array.from({ length: MAX_PULLED }, (_, i) => Math.max(oldest, wanted.least) + i).filter(
      (seq) => seq <= wanted.most,
    )
  }
  return readBatches(store, queueName(reader.identity, url), pick, enclave)
}

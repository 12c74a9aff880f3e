// Checking a whole log, by taking its events into a store as a sequencer would have.

import { mkdtemp } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { Hex } from '../../../runtime/shapes.ts'
import { removeStore } from '../../../store/level/open.ts'
import { EncError, invalidLog } from '../rules/errors.ts'
import type { Event } from '../rules/event.ts'
import { createIdentity } from '../rules/identity.ts'
import { UPLOAD_BYTES } from '../rules/migration.ts'
import type { EnclaveLog } from './enclave-log.ts'
import { EnclaveStore } from './enclave-store.ts'

/** In characters. Each may take three bytes, and base64 then adds a third. */
const PIECE_LENGTH = UPLOAD_BYTES / 5

/** Appends events whose signatures have been checked: all of them, or none. With `mayOverlap`, it passes over those that the log has. */
export function replay(
  store: EnclaveStore,
  id: Hex,
  events: readonly Event[],
  mayOverlap = false,
): Promise<void> {
  return store.write(async (edit) => {
    for (const event of events) {
      if (edit.pace.isDue) await edit.pace.rest()
      try {
        if (event.enclave !== id) throw invalidLog('it is of another enclave')
        if (event.type !== 'Manifest' && !edit.has(id))
          throw invalidLog("its enclave's Manifest must come first")
        if (mayOverlap && edit.has(id) && edit.log(id).log.seqOfId(event.id) === event.seq)
          edit.log(id).refill(event)
        else await edit.on(event, event.sequencer, (log) => log.replay(event))
      } catch (error) {
        if (!(error instanceof EncError)) throw error
        throw new EncError('INVALID_LOG', `event ${event.seq} does not belong in the log: ${error.message}`, {
          seq: event.seq,
          reason: error.code,
        })
      }
    }
  })
}

/** A stored log from `from` on, in pieces that fit an upload. */
export function* storedPieces(store: EnclaveStore, id: Hex, from: number): Generator<Event[]> {
  let piece: Event[] = []
  let length = 0
  for (let seq = from; seq < store.log(id).head.nextSeq; seq++) {
    const event = store.log(id).event(seq)
    const more = JSON.stringify(event).length
    if (piece.length > 0 && length + more > PIECE_LENGTH) {
      yield piece
      ;[piece, length] = [[], 0]
    }
    piece.push(event)
    length += more
  }
  if (piece.length > 0) yield piece
}

export function checkNothingWithheld({ head }: EnclaveLog): void {
  if (head.unexplained > 0)
    throw invalidLog(
      `the content of ${head.unexplained} of its events is missing, though neither deleted nor expired`,
    )
}

/** Lends `work` an empty store on disk, so that a log of any length can be replayed. */
export async function withScratchStore<T>(work: (store: EnclaveStore) => Promise<T>): Promise<T> {
  const dir = await mkdtemp(join(tmpdir(), 'joindag-replay-'))
  let store: EnclaveStore | undefined
  try {
    store = await EnclaveStore.open(dir, createIdentity())
    return await work(store)
  } finally {
    await store?.close()
    await removeStore(dir)
  }
}

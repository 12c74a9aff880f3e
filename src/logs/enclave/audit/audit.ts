import type { Hex } from '../../../runtime/shapes.ts'
import type { LogPiece } from '../client/whole-log.ts'
import { invalidLog } from '../rules/errors.ts'
import type { Event } from '../rules/event.ts'
import type { TrustedHead } from '../rules/event-proof.ts'
import type { EnclaveLog } from '../store/enclave-log.ts'
import type { EnclaveStore } from '../store/enclave-store.ts'
import { checkNothingWithheld, replay } from '../store/replay.ts'

/** Keeps the head if the store's events hash to it, and refuses it otherwise. */
export async function checkHead(store: EnclaveStore, id: Hex, head: TrustedHead): Promise<void> {
  if (await store.write((edit) => edit.log(id).adopt(head))) return
  throw invalidLog(
    `the events do not make the signed head of ${head.sth.ts} bundles; some are missing, or it is another log's`,
  )
}

/**
 * Takes a log into `store` under every rule that its sequencer had to keep, and checks it against its signed head.
 * `id` is the enclave that is expected, if one is.
 */
export async function replayLog(
  store: EnclaveStore,
  pieces: AsyncIterable<LogPiece>,
  { id, mayOverlap, onEvents }: { id?: Hex; mayOverlap?: boolean; onEvents?(events: Event[]): unknown } = {},
): Promise<EnclaveLog> {
  let enclave = id
  for await (const piece of pieces) {
    if ('head' in piece) {
      if (!enclave || !store.find(enclave)) throw invalidLog('the log has no events')
      await checkHead(store, enclave, piece.head)
      continue
    }
    enclave ??= piece.events[0]!.enclave
    await replay(store, enclave, piece.events, mayOverlap)
    await onEvents?.(piece.events)
  }
  const log = store.log(enclave!)
  checkNothingWithheld(log)
  return log
}

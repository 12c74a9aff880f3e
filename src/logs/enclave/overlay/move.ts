// The Owner's side of a migration (§9, E13). It checks the whole log for itself, since it signs for the log's root.
import { Refusal } from '../../../core/refusal.ts'
import { replayLog } from '../audit/audit.ts'
import { commitExp, submitOwn } from '../client/enclave.ts'
import type { EnclaveLink } from '../client/link.ts'
import type { LogPiece } from '../client/whole-log.ts'
import { type Commit, signCommit } from '../rules/commit.ts'
import { EncError, unauthorized } from '../rules/errors.ts'
import { ARRIVAL, type Arrival } from '../rules/migration.ts'
import type { EnclaveStore } from '../store/enclave-store.ts'
import { storedPieces } from '../store/replay.ts'

/** How many times a Migrate is signed again because another event came first. */
const MAX_RACES = 20

export interface Move {
  /** The Owner's copy. What an earlier attempt left in it is not fetched again. */
  copy: EnclaveStore
  read(from: number): AsyncIterable<LogPiece>
  /** The sequencer that hands the enclave over. Without one, the takeover is forced. */
  from: EnclaveLink | null
  to: EnclaveLink
  signal?: AbortSignal
  onProgress?(step: 'Reading' | 'Sending', seq: number): void
}

/** Returns the number of events that the new sequencer has. */
export async function moveEnclave({ copy, read, from, to, signal, onProgress }: Move): Promise<number> {
  const { id, identity: owner } = to
  const upload = (content: object): Promise<Arrival> => to.ask('/upload', 'Upload', content, ARRIVAL, signal)

  async function fetchRest(): Promise<void> {
    await replayLog(copy, read(copy.find(id)?.head.nextSeq ?? 0), {
      id,
      mayOverlap: true,
      onEvents(events) {
        signal?.throwIfAborted()
        onProgress?.('Reading', events.at(-1)!.seq)
      },
    })
  }

  async function sendRest(): Promise<void> {
    const { next_seq } = await upload({})
    if (!from && next_seq > copy.log(id).head.nextSeq)
      throw new Refusal(
        'INVALID_LOG',
        'the new node has more of the log than this source; give it as --node too',
      )
    for (const events of storedPieces(copy, id, next_seq)) {
      await upload({ events })
      onProgress?.('Sending', events.at(-1)!.seq)
    }
  }

  function signMigrate(): Commit {
    const log = copy.log(id)
    const migration = { new_sequencer: to.node.key, prev_seq: log.head.nextSeq - 1, ct_root: log.rootSoFar() }
    const content = JSON.stringify(migration)
    return signCommit(owner, { enclave: id, type: 'Migrate', content, exp: commitExp() })
  }

  const isHandedOver = (): boolean => copy.log(id).head.sequencer === to.node.key

  const before = await upload({})
  if (before.done) return before.next_seq
  await fetchRest()
  if (!copy.log(id).isOwner(owner.publicKey)) throw unauthorized('only the Owner may move an enclave')
  // Most of the log goes first, so that the enclave is without a sequencer for a moment only.
  await sendRest()
  for (let race = 0; from && !isHandedOver(); race++) {
    await fetchRest()
    await submitOwn(from, signMigrate(), signal).then(fetchRest, (error) => {
      if (!(error instanceof EncError) || error.context.prev_seq === undefined) throw error
      if (race === MAX_RACES)
        throw new Refusal('ENCLAVE_BUSY', 'events keep coming first; post a Pause, and move it then')
    })
  }
  if (from) await sendRest()
  return (await upload({ finish: true, ...(!isHandedOver() && { migrate: signMigrate() }) })).next_seq
}

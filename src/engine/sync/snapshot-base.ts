import { type Bytes, equal } from '../../core/bytes.ts'
import { attempt, Refusal } from '../../core/refusal.ts'
import { type Checkpoint, decodeCheckpoint, decodeEpochProof } from '../../protocol/checkpoint.ts'
import { CATEGORIES, type PerCategory, TMAX, TMIN } from '../../protocol/constants.ts'
import { type Anchor, GENESIS, matchesAnchor, nextThresholds, transcriptOf } from '../../protocol/epoch.ts'
import type { EpochBytes, ProvedEpoch } from '../../protocol/proved-epoch.ts'
import { CMDIDX, SCHEMAIDX, SIGIDX } from '../../protocol/tags/system.ts'
import { keyOf } from '../../protocol/tags/tag.ts'
import { signalKey } from '../../protocol/transition.ts'
import type { Context } from '../context.ts'
import type { Task } from '../tasks.ts'
import type { Round } from './round.ts'

const UNKNOWN = new Uint8Array(32)

/** The thresholds that the anchor's epoch may have had. At a bound, two lead to the same next one (§16). */
function thresholdsBefore(anchor: Anchor, { meta }: Checkpoint): PerCategory<number>[] {
  const [data, rank, gov] = CATEGORIES.map((category) =>
    [0, 1, -1]
      .map((step) => anchor.thresholds[category] + step)
      .filter((each) => each >= TMIN && each <= TMAX)
      .filter(
        (each) => nextThresholds([each, each, each], meta.kthZ)[category] === anchor.thresholds[category],
      ),
  )
  return data!.flatMap((a) => rank!.flatMap((b) => gov!.map((c): PerCategory<number> => [a, b, c])))
}

/** Applying an epoch to its own result changes nothing, so a liar could offer the state after it as the state before it. */
function startsFromItsOwnEnd({ epoch, proof }: Checkpoint): boolean {
  const { includedIds, before } = decodeEpochProof(proof)
  const ownKeys = [
    ...[CMDIDX, SCHEMAIDX, SIGIDX].map((index) => keyOf(index, { epoch })),
    ...includedIds.map((id) => signalKey(epoch, id)),
  ]
  return before.keys.some((key, i) => before.values[i] && ownKeys.some((own) => equal(own, key)))
}

/** The anchor's epoch, and what the peer says its parent's transcript is. */
function* fetch(round: Round, epoch: number): Task<{ bytes: EpochBytes; parent: Bytes } | null> {
  if (epoch > (round.peer.holding?.oldest ?? 0)) {
    const [before, bytes] = (yield* round.ask({ type: 'epochs', from: epoch - 1, count: 2 }))?.epochs ?? []
    const header = before && attempt(() => decodeCheckpoint(before.checkpoint))
    if (!header || !bytes) return null
    return { bytes, parent: header instanceof Refusal ? UNKNOWN : transcriptOf(header) }
  }
  // The peer's own chain starts there. If it began by snapshot, it has kept that transcript.
  const parent =
    epoch === 0
      ? GENESIS.prevTranscript
      : (yield* round.ask({ type: 'marks', epochs: [epoch - 1] }))?.marks[0]?.transcript
  const bytes = parent && (yield* round.ask({ type: 'epochs', from: epoch, count: 1 }))?.epochs[0]
  return bytes ? { bytes, parent } : null
}

/**
 * The anchor's own epoch, which a store that starts by snapshot holds and serves. The peer names its parent. Its
 * deltas must have their work on that parent, and lead from that parent's root to the anchor's.
 * Null if the peer does not supply it, and a reason if the peer lied.
 */
export function* fetchBase(
  { tasks }: Context,
  round: Round,
  anchor: Anchor,
): Task<ProvedEpoch | string | null> {
  const given = yield* fetch(round, anchor.epoch)
  if (!given) return null
  const header = attempt(() => decodeCheckpoint(given.bytes.checkpoint))
  if (header instanceof Refusal) return header.message
  if (!equal(transcriptOf(header), anchor.transcript)) return null

  let problem = "its checkpoint is not the anchor's"
  for (const thresholds of thresholdsBefore(anchor, header)) {
    const open = { epoch: anchor.epoch, prevRoot: header.prevRoot, prevTranscript: given.parent, thresholds }
    const proved = yield* tasks.call('verify', { open, epoch: given.bytes, deltasAreSigned: false })
    if ('invalid' in proved) problem = proved.invalid.message
    // Its tie is stored as zero, which no rival beats: nothing could verify a replacement.
    else if (matchesAnchor(proved, anchor) && !startsFromItsOwnEnd(header))
      return { ...proved, score: { ...proved.score, tie: UNKNOWN }, work: 0n, changes: [] }
  }
  return problem
}

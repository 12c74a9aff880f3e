import { type Bytes, copy, equal, toHex } from '../core/bytes.ts'
import { attempt, Refusal } from '../core/refusal.ts'
import {
  type Checkpoint,
  checkCheckpointSignature,
  decodeCheckpoint,
  decodeEpochProof,
} from './checkpoint.ts'
import { frontier, merkleRoot } from './commitments.ts'
import { CAP, CATEGORIES, CATEGORY_NAMES } from './constants.ts'
import { checkSignatures, type Delta, decodeDelta, withoutSignature } from './delta.ts'
import { anchorOf, type OpenEpoch, openAfter } from './epoch.ts'
import { encodeMeta, metaOf } from './meta.ts'
import { applyToProof, type EpochBytes, type ProvedEpoch, provedEpoch, summaryOf } from './proved-epoch.ts'
import { followsModel } from './quiet.ts'
import { refuse } from './rules.ts'
import { type Bid, bidOf } from './ticket.ts'

/** The deltas with these ids, from among `offered`. Others are of no concern to §14.8. */
export function findDeltas(ids: readonly Bytes[], offered: readonly Bytes[]): Delta[] {
  const decoded = offered.map((bytes) => attempt(() => decodeDelta(bytes)))
  const byId = new Map(
    decoded.flatMap((delta) => (delta instanceof Refusal ? [] : [[toHex(delta.id), delta] as const])),
  )
  return ids.map((id) => {
    const delta = byId.get(toHex(id))
    if (delta) return delta
    throw decoded.find((other) => other instanceof Refusal) ?? refuse('DELTA_MISSING', toHex(id))
  })
}

function validBid(delta: Delta, open: OpenEpoch): Bid {
  if (delta.epoch !== open.epoch) throw refuse('WRONG_EPOCH', toHex(delta.id))
  const bid = bidOf(delta, open)
  if (bid.surplus < 0) throw refuse('INSUFFICIENT_WORK', toHex(delta.id))
  return bid
}

/**
 * What the next epoch builds on if this one is valid, or null if it does not even decode. Its header says
 * so, and that lets a run of epochs be verified all at once.
 */
export function claimedNext(open: OpenEpoch, bytes: EpochBytes): OpenEpoch | null {
  const header = attempt(() => decodeCheckpoint(bytes.checkpoint))
  return header instanceof Refusal ? null : openAfter(anchorOf(open, header))
}

export interface VerifyOptions {
  /** The caller has checked the signature of each of these very delta bytes. */
  deltasAreSigned?: boolean
}

/** A key starts with its tag. */
const TAG_BITS = 8
/**
 * The last valid checkpoint whose proof showed that its state has no key at all of the two index tags. That is then
 * so at every epoch, and another checkpoint that follows this model is valid once its header and signature are.
 */
let lastQuiet: Bytes | undefined

/**
 * AcceptCheckpoint (§12.2) with VerifyCheckpointProof (§14.8). It needs no state: the proof carries every
 * value that the epoch reads. Cheap checks come first, and the tree's hashing last.
 */
export function verifyEpoch(open: OpenEpoch, bytes: EpochBytes, options: VerifyOptions = {}): ProvedEpoch {
  const checkpoint = decodeCheckpoint(bytes.checkpoint)
  if (checkpoint.epoch !== open.epoch) {
    throw refuse('WRONG_CHECKPOINT_EPOCH', `it is for ${checkpoint.epoch}, and ${open.epoch} is next`)
  }
  if (!equal(checkpoint.prevRoot, open.prevRoot)) throw refuse('WRONG_PREV_ROOT')
  checkCheckpointSignature(checkpoint)

  if (lastQuiet && followsModel(lastQuiet, open.epoch, bytes)) return provedEpoch(open, checkpoint, [], [])

  const { includedIds, before } = decodeEpochProof(checkpoint.proof)
  if (!equal(merkleRoot(includedIds), checkpoint.batchCommit)) throw refuse('WRONG_BATCH_COMMIT')
  const deltas = findDeltas(includedIds, bytes.deltas)
  if (!equal(merkleRoot(frontier(deltas)), checkpoint.cutCommit)) throw refuse('WRONG_CUT_COMMIT')

  const bids = deltas.map((delta) => validBid(delta, open))
  const meta = metaOf(bids)
  const overfull = CATEGORIES.find((category) => meta.counts[category] > CAP[category])
  if (overfull !== undefined) throw refuse('OVER_CAP', CATEGORY_NAMES[overfull])
  if (!equal(encodeMeta(meta), encodeMeta(checkpoint.meta))) throw refuse('WRONG_META')
  const forged = options.deltasAreSigned ? -1 : checkSignatures(deltas).indexOf(false)
  if (forged >= 0) throw refuse('BAD_SIGNATURE', toHex(deltas[forged]!.id))

  const { root, prevRoot, changes } = applyToProof(open.epoch, bids, before)
  if (!equal(prevRoot, checkpoint.prevRoot)) throw refuse('PROOF_MISMATCH')
  if (!equal(root, checkpoint.root)) throw refuse('WRONG_ROOT')
  const isQuiet = open.epoch > 0 && bids.length === 0 && before.values.every((value) => !value)
  if (isQuiet && before.siblings.every(({ depth }) => depth <= TAG_BITS)) lastQuiet = copy(checkpoint.bytes)
  return provedEpoch(open, checkpoint, bids, changes)
}

/**
 * Verifies a checkpoint that differs from a proved one only in its builder's key and signature, as two honest
 * builders' mostly do. Null if it differs in anything else.
 */
export function verifyTwin(open: OpenEpoch, proved: ProvedEpoch, twin: Checkpoint): ProvedEpoch | null {
  const work = (bytes: Bytes): Bytes => withoutSignature(bytes).subarray(0, -twin.publicKey.length)
  if (!equal(proved.prevTranscript, open.prevTranscript) || !equal(work(proved.checkpoint), work(twin.bytes)))
    return null
  checkCheckpointSignature(twin)
  return { ...proved, ...summaryOf(open, twin), checkpoint: twin.bytes }
}

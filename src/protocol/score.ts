import { u32le } from '../core/binary.ts'
import { type Bytes, compare } from '../core/bytes.ts'
import { H } from '../core/hash.ts'
import type { CheckpointHeader } from './checkpoint.ts'
import { DATA, GOV, RANK } from './constants.ts'
import type { Meta } from './meta.ts'
import { ownerOf } from './tags/tag.ts'
import { ascending } from './tags/value-model.ts'

/** §15.2. */
export interface Score extends Meta {
  tie: Bytes
}

export const scoreFrom = ({ counts, kthZ, surplus }: Meta, tie: Bytes): Score => ({
  counts,
  kthZ,
  surplus,
  tie,
})

/** The score that a checkpoint claims. It is true once the checkpoint is verified. */
export function scoreOf(header: CheckpointHeader, prevTranscript: Bytes): Score {
  const { epoch, prevRoot, batchCommit, cutCommit, root, publicKey } = header
  const tie = H(
    'cp_tie',
    u32le(epoch),
    prevRoot,
    prevTranscript,
    batchCommit,
    cutCommit,
    root,
    ownerOf(publicKey),
  )
  return scoreFrom(header.meta, tie)
}

/** Compares all of a score but its tie: the part that takes work. Positive if `a` is the better. */
export function compareMeta(a: Meta, b: Meta): number {
  return (
    ascending(a.surplus, b.surplus) ||
    a.kthZ[RANK] - b.kthZ[RANK] ||
    a.kthZ[GOV] - b.kthZ[GOV] ||
    a.kthZ[DATA] - b.kthZ[DATA]
  )
}

/** Positive if `a` is the better. The smaller cp_tie has the larger inv_tie. */
export function compareScores(a: Score, b: Score): number {
  return compareMeta(a, b) || compare(b.tie, a.tie)
}

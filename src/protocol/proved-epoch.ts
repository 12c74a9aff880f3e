import { type Bytes, compare, equal, toHex } from '../core/bytes.ts'
import { firstWhere } from '../core/search.ts'
import { hashLeaves } from '../core/sparse-tree/plan.ts'
import { leavesOf, type Multiproof, rootsOf } from '../core/sparse-tree/proof.ts'
import type { Leaf } from '../core/sparse-tree/scheme.ts'
import { type Checkpoint, checkpointId } from './checkpoint.ts'
import { type Anchor, anchorOf, type OpenEpoch } from './epoch.ts'
import { type Original, originalsOf } from './op.ts'
import { refuse } from './rules.ts'
import { type Score, scoreOf } from './score.ts'
import { STATE_TREE } from './state-tree.ts'
import { type Bid, workOf } from './ticket.ts'
import { transition } from './transition.ts'

/** An epoch as it is exported and synced. */
export interface EpochBytes {
  checkpoint: Bytes
  deltas: Bytes[]
}

export function sizeOf({ checkpoint, deltas }: EpochBytes): number {
  return deltas.reduce((size, delta) => size + delta.length, checkpoint.length)
}

export interface EpochSummary extends Anchor {
  /** The checkpoint's id. */
  id: Bytes
  score: Score
}

/** An epoch that is known to be valid on its parent, with all that a store needs to apply it. */
export interface ProvedEpoch extends EpochSummary, EpochBytes {
  prevTranscript: Bytes
  work: bigint
  /** In the order of `deltas`, which are canonical and sorted by id. */
  deltaIds: Bytes[]
  changes: Leaf[]
  originals: Original[]
}

// These spell their fields out, since V8 takes longer to spread an object and add to it than to hash a checkpoint.

export function summaryOf(open: OpenEpoch, checkpoint: Checkpoint): EpochSummary {
  const { epoch, root, transcript, thresholds } = anchorOf(open, checkpoint)
  const [id, score] = [checkpointId(checkpoint), scoreOf(checkpoint, open.prevTranscript)]
  return { epoch, root, transcript, thresholds, id, score }
}

export function provedEpoch(
  open: OpenEpoch,
  checkpoint: Checkpoint,
  bids: readonly Bid[],
  changes: Leaf[],
): ProvedEpoch {
  const { epoch, root, transcript, thresholds, id, score } = summaryOf(open, checkpoint)
  return {
    epoch,
    root,
    transcript,
    thresholds,
    id,
    score,
    checkpoint: checkpoint.bytes,
    deltas: bids.map((bid) => bid.delta.bytes),
    prevTranscript: open.prevTranscript,
    work: workOf(bids),
    deltaIds: bids.map((bid) => bid.delta.id),
    changes,
    originals: bids.flatMap((bid) => originalsOf(bid.delta.ops)),
  }
}

/**
 * §14.8 steps 6 to 11: runs an epoch on the values in a proof. A builder gives the `stems` that its own
 * tree has for those values, which spares it hashing each of them again.
 */
export function applyToProof(
  epoch: number,
  bids: readonly Bid[],
  before: Multiproof,
  stems?: readonly Bytes[],
): { root: Bytes; prevRoot: Bytes; changes: Leaf[] } {
  const { keys, values } = before
  const step = transition(epoch, bids, (key) => {
    const at = firstWhere(0, keys.length, (i) => compare(keys[i]!, key) >= 0)
    if (at === keys.length || !equal(keys[at]!, key))
      throw refuse('WRONG_KEY_SET', `${toHex(key)} is not listed`)
    return values[at]!
  })
  if (step.keys.length !== keys.length) throw refuse('WRONG_KEY_SET', 'it lists an untouched key')

  const changes = hashLeaves(STATE_TREE, step.changes)
  const oldLeaves = leavesOf(STATE_TREE, before, stems)
  let next = 0
  const newLeaves = keys.map((key, i) =>
    next < changes.length && equal(changes[next]!.key, key) ? changes[next++]! : oldLeaves[i]!,
  )
  const [root, prevRoot] = rootsOf(STATE_TREE, before, newLeaves, oldLeaves)
  return { root: root!, prevRoot: prevRoot!, changes }
}

export const bytesIn = (epochs: readonly EpochBytes[]): number =>
  epochs.reduce((sum, epoch) => sum + sizeOf(epoch), 0)

import { u32le } from '../core/binary.ts'
import { type Bytes, equal, fromHex, toHex } from '../core/bytes.ts'
import { H } from '../core/hash.ts'
import { Refusal } from '../core/refusal.ts'
import type { CheckpointHeader } from './checkpoint.ts'
import { MAX_EPOCH, type PerCategory, perCategory, T0, TARGET_Z, TMAX, TMIN } from './constants.ts'
import { encodeMeta } from './meta.ts'

/** All that is needed to mine a delta for an epoch, admit one, or verify the epoch's checkpoint. */
export interface OpenEpoch {
  epoch: number
  prevRoot: Bytes
  prevTranscript: Bytes
  thresholds: PerCategory<number>
}

/**
 * Where a chain stands after an epoch. Every included delta leaves a SIG key in the state, so two chains
 * with the same transcript at an epoch hold the same deltas in every epoch up to it.
 */
export interface Anchor {
  epoch: number
  root: Bytes
  transcript: Bytes
  /** The next epoch's. */
  thresholds: PerCategory<number>
}

export function matchesAnchor(a: Anchor, b: Anchor): boolean {
  return (
    a.epoch === b.epoch &&
    equal(a.root, b.root) &&
    equal(a.transcript, b.transcript) &&
    a.thresholds.join() === b.thresholds.join()
  )
}

/** An anchor as one word that can be pasted: `epoch:root:transcript:data,rank,gov`. */
export function formatAnchor({ epoch, root, transcript, thresholds }: Anchor): string {
  return `${epoch}:${toHex(root)}:${toHex(transcript)}:${thresholds.join(',')}`
}

export function parseAnchor(text: string): Anchor {
  const parts = /^(\d+):(\w+):(\w+):(\d+),(\d+),(\d+)$/.exec(text.replace(/\s+/g, ''))
  const thresholds = perCategory((category) => Number(parts?.[4 + category]))
  if (!parts || Number(parts[1]) > MAX_EPOCH || thresholds.some((threshold) => threshold > TMAX)) {
    throw new Refusal(
      'BAD_ANCHOR',
      'an anchor is EPOCH:ROOT:TRANSCRIPT:DATA,RANK,GOV, as `joindag anchor` prints it',
    )
  }
  return {
    epoch: Number(parts[1]),
    root: fromHex(parts[2]!, "the anchor's root", 32),
    transcript: fromHex(parts[3]!, "the anchor's transcript", 32),
    thresholds,
  }
}

export const GENESIS: OpenEpoch = {
  epoch: 0,
  prevRoot: new Uint8Array(32),
  // TR_MINUS_1 (§4.9), spelled out so that loading this file picks no hash back end.
  prevTranscript: fromHex('a420ff09746f8c57fcea43830d0315d89d5950722940ea2b1e16eddc70237782'),
  thresholds: T0,
}

export function openAfter(anchor: Anchor | null): OpenEpoch {
  if (!anchor) return GENESIS
  const { epoch, root, transcript, thresholds } = anchor
  return { epoch: epoch + 1, prevRoot: root, prevTranscript: transcript, thresholds }
}

/** §15.4. */
export function transcriptOf({ epoch, root, meta, batchCommit, cutCommit }: CheckpointHeader): Bytes {
  return H('tr', u32le(epoch), root, encodeMeta(meta), batchCommit, cutCommit)
}

/** §16. */
export function nextThresholds(
  thresholds: PerCategory<number>,
  kthZ: PerCategory<number>,
): PerCategory<number> {
  return perCategory((category) => {
    const moved = thresholds[category] + Math.sign(kthZ[category] - TARGET_Z[category])
    return Math.min(TMAX, Math.max(TMIN, moved))
  })
}

/** Where the chain would stand if this checkpoint is valid. */
export function anchorOf(open: OpenEpoch, header: CheckpointHeader): Anchor {
  return {
    epoch: header.epoch,
    root: header.root,
    transcript: transcriptOf(header),
    thresholds: nextThresholds(open.thresholds, header.meta.kthZ),
  }
}

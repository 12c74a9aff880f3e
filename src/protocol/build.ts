import { type Bytes, compare, concat, equal, toHex } from '../core/bytes.ts'
import type { Signer } from '../core/crypto/backend.ts'
import { damaged } from '../core/refusal.ts'
import type { Tree } from '../core/sparse-tree/nodes.ts'
import { getValue, prove } from '../core/sparse-tree/read.ts'
import { decodeEpochProof, encodeEpochProof, signCheckpoint } from './checkpoint.ts'
import { frontier, merkleRoot } from './commitments.ts'
import { MAX_PROOF_BYTES } from './constants.ts'
import { decodeDelta } from './delta.ts'
import type { OpenEpoch } from './epoch.ts'
import { metaOf } from './meta.ts'
import { bestBatch, type Parcel, packBatch } from './packing.ts'
import { applyToProof, type ProvedEpoch, provedEpoch } from './proved-epoch.ts'
import { compareMeta } from './score.ts'
import { type Bid, bidOf } from './ticket.ts'
import { touchedKeys } from './transition.ts'

/** The half of building that reads the state: a batch, sorted by id, and its proof. */
export interface Draft {
  deltas: Bytes[]
  proof: Bytes
  /** The stored stem of each value in the proof, end to end. */
  stems: Bytes
}

/** A key is listed twice, and its leaf has a flag and a length. */
const KEY_BYTES = 2 * 32 + 3
/** How often the estimate of a batch's bytes is corrected by measuring its proof. */
const PACKING_ROUNDS = 6

/** Picks the batch with the highest score whose proof fits, from admitted deltas. `tree` is the parent's. */
export function draftCheckpoint(open: OpenEpoch, candidates: readonly Bid[], tree: Tree): Draft {
  const keysOf = (bids: readonly Bid[]): Bytes[] =>
    touchedKeys(open.epoch, bids, (key) => getValue(tree, key))

  function draftOf(batch: readonly Bid[]): Draft {
    const deltas = batch.map((bid) => bid.delta).sort((a, b) => compare(a.id, b.id))
    const stems: Bytes[] = []
    const proof = encodeEpochProof({
      includedIds: deltas.map((delta) => delta.id),
      before: prove(tree, keysOf(batch), stems),
    })
    return { deltas: deltas.map((delta) => delta.bytes), proof, stems: concat(...stems) }
  }

  const ideal = bestBatch(candidates)
  const draft = draftOf(ideal)
  if (draft.proof.length <= MAX_PROOF_BYTES) return draft

  // Siblings are shared in ways that no sum captures, so each key is charged the average.
  const ownBytes = (key: Bytes): number => KEY_BYTES + (getValue(tree, key)?.length ?? 0)
  const idealKeys = keysOf(ideal)
  const siblingBytes =
    (draft.proof.length - idealKeys.reduce((sum, key) => sum + ownBytes(key), 0)) / idealKeys.length
  const parcels = candidates.map(
    (bid): Parcel => ({
      bid,
      keyBytes: new Map(keysOf([bid]).map((key) => [toHex(key), ownBytes(key) + siblingBytes])),
    }),
  )

  let best: { batch: Bid[]; draft: Draft } | undefined
  let roomBytes = MAX_PROOF_BYTES
  for (let round = 0; round < PACKING_ROUNDS || !best; round++) {
    const batch = packBatch(parcels, roomBytes)
    const tried = draftOf(batch)
    const spareBytes = MAX_PROOF_BYTES - tried.proof.length
    if (spareBytes >= 0) {
      if (best && compareMeta(metaOf(batch), metaOf(best.batch)) <= 0) break
      best = { batch, draft: tried }
    }
    // Until one fits, the room shrinks ever faster. An empty batch always fits.
    roomBytes += best ? spareBytes : spareBytes * 2 ** round
  }
  return best.draft
}

/** The half of building that hashes and signs. It needs no state, so it can run on any thread. */
export function sealCheckpoint(open: OpenEpoch, draft: Draft, signer: Signer): ProvedEpoch {
  const deltas = draft.deltas.map(decodeDelta)
  const bids = deltas.map((delta) => bidOf(delta, open))
  const { includedIds, before } = decodeEpochProof(draft.proof)
  const stems = Array.from({ length: draft.stems.length / 32 }, (_, i) =>
    draft.stems.subarray(32 * i, 32 * i + 32),
  )
  const { root, prevRoot, changes } = applyToProof(open.epoch, bids, before, stems)
  if (!equal(prevRoot, open.prevRoot))
    throw damaged(`its tree does not lead to the root before epoch ${open.epoch}`)
  const header = {
    epoch: open.epoch,
    prevRoot: open.prevRoot,
    batchCommit: merkleRoot(includedIds),
    cutCommit: merkleRoot(frontier(deltas)),
    meta: metaOf(bids),
    root,
  }
  return provedEpoch(open, signCheckpoint(header, draft.proof, signer), bids, changes)
}

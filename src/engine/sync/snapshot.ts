import { type Bytes, equal } from '../../core/bytes.ts'
import { attempt, Refusal } from '../../core/refusal.ts'
import {
  checkCheckpointSignature,
  checkpointId,
  decodeCheckpoint,
  decodeEpochProof,
} from '../../protocol/checkpoint.ts'
import { CHUNK_KEYS, isFullChunk } from '../../protocol/chunk.ts'
import { merkleRoot } from '../../protocol/commitments.ts'
import { checkSignatures } from '../../protocol/delta.ts'
import { type Anchor, transcriptOf } from '../../protocol/epoch.ts'
import { checkMultiproof } from '../../protocol/multiproof.ts'
import { originalsOf } from '../../protocol/op.ts'
import type { EpochBytes, ProvedEpoch } from '../../protocol/proved-epoch.ts'
import { refuse } from '../../protocol/rules.ts'
import { findDeltas } from '../../protocol/verify.ts'
import type { Context } from '../context.ts'
import { COST, type Peer } from '../peers.ts'
import type { Task } from '../tasks.ts'

const UNKNOWN = new Uint8Array(32)

/**
 * The anchor's own epoch. Its parent is unknown, so it is not verified but matched to the anchor, which is
 * trusted. Its tie needs the parent too, and is stored as zero, which no rival beats.
 */
function baseEpoch(anchor: Anchor, bytes: EpochBytes): ProvedEpoch {
  const checkpoint = decodeCheckpoint(bytes.checkpoint)
  if (!equal(transcriptOf(checkpoint), anchor.transcript))
    throw refuse('WRONG_ROOT', "it is not the anchor's")
  checkCheckpointSignature(checkpoint)
  const { includedIds: deltaIds, before } = decodeEpochProof(checkpoint.proof)
  checkMultiproof(before, checkpoint.prevRoot)
  if (!equal(merkleRoot(deltaIds), checkpoint.batchCommit)) throw refuse('WRONG_BATCH_COMMIT')
  const deltas = findDeltas(deltaIds, bytes.deltas)
  if (checkSignatures(deltas).includes(false)) throw refuse('BAD_SIGNATURE')
  return {
    ...anchor,
    id: checkpointId(checkpoint),
    score: { ...checkpoint.meta, tie: UNKNOWN },
    prevTranscript: UNKNOWN,
    checkpoint: checkpoint.bytes,
    deltas: deltas.map((delta) => delta.bytes),
    deltaIds,
    work: 0n,
    changes: [],
    originals: originalsOf(deltas.flatMap((delta) => delta.ops)),
  }
}

/** Fetches the state at the anchor in proved chunks. Any peer can take over where another left off. */
export class SnapshotSync {
  readonly #context: Context
  readonly #anchor: Anchor
  #after: Bytes

  /** `after` is the last key that the store already has. */
  constructor(context: Context, anchor: Anchor, after: Bytes) {
    this.#context = context
    this.#anchor = anchor
    this.#after = after
  }

  /** Whether the snapshot is now complete. */
  *run(peer: Peer): Task<boolean> {
    const { tasks, peers, chain } = this.#context
    const { epoch, root, transcript } = this.#anchor
    const lied = (message: string): false => {
      peers.charge(peer.id, COST.lie, `it sent a false snapshot: ${message}`)
      return false
    }

    for (let isLast = false; !isLast; ) {
      const after = this.#after
      const answer = yield* peers.ask(peer, { type: 'chunk', epoch, transcript, after })
      if (answer?.chunk === null)
        tasks.notice({ kind: 'history-gone', peer: peer.id, oldest: peer.holding?.oldest ?? 0 })
      if (!answer?.chunk) return false
      const chunk = yield* tasks.call('verifyChunk', { chunk: answer.chunk, root, after })
      if ('invalid' in chunk) return lied(chunk.invalid.message)
      yield* tasks.call('addToSnapshot', { root, leaves: chunk.leaves })
      this.#after = chunk.leaves.at(-1)?.key ?? after
      isLast = chunk.isLast
      tasks.notice({ kind: 'snapshot', peer: peer.id, after: this.#after, keys: chunk.leaves.length })
      if (!isLast && !isFullChunk(chunk.leaves)) {
        peers.rest(peer, `its snapshot chunks hold fewer than ${CHUNK_KEYS} keys`)
        return false
      }
    }

    const [bytes] = (yield* peers.ask(peer, { type: 'epochs', from: epoch, count: 1 }))?.epochs ?? []
    if (!bytes) return false
    const base = attempt(() => baseEpoch(this.#anchor, bytes))
    if (base instanceof Refusal) return lied(base.message)
    yield* tasks.call('finishSnapshot', { base })
    chain.moved([base], 0)
    return true
  }
}

import { Reader, Writer } from '../core/binary.ts'
import { type Bytes, concat, equal } from '../core/bytes.ts'
import type { Signer } from '../core/crypto/backend.ts'
import { signatures } from '../core/crypto/select.ts'
import { H } from '../core/hash.ts'
import type { Multiproof } from '../core/sparse-tree/proof.ts'
import { MAX_CHECKPOINT_BYTES, MAX_INCLUDED, MAX_PROOF_BYTES } from './constants.ts'
import { SIGNATURE_BYTES, withoutSignature } from './delta.ts'
import { decodeMeta, encodeMeta, type Meta } from './meta.ts'
import { proofReader, readAscending, readMultiproof, writeMultiproof } from './multiproof.ts'
import { refuse } from './rules.ts'

const CHECKPOINT_TYPE = 0x02

/** The fields of §9.2 that decide a checkpoint's score and transcript. */
export interface CheckpointHeader {
  epoch: number
  prevRoot: Bytes
  batchCommit: Bytes
  cutCommit: Bytes
  meta: Meta
  root: Bytes
  publicKey: Bytes
}

/** A decoded checkpoint. Nothing that it claims is checked yet. */
export interface Checkpoint extends CheckpointHeader {
  proof: Bytes
  signature: Bytes
  bytes: Bytes
}

/** §9.2, J3. It hashes nothing and leaves the proof unread, so it costs the same at any size. */
export function decodeCheckpoint(bytes: Bytes): Checkpoint {
  if (bytes.length > MAX_CHECKPOINT_BYTES) throw refuse('CHECKPOINT_TOO_LARGE')
  const reader = new Reader(bytes, (problem) => refuse('CHECKPOINT_MALFORMED', problem))
  if (reader.uint(1) !== CHECKPOINT_TYPE) throw reader.refuse('its first byte is not 02')
  const checkpoint = {
    epoch: reader.uint(4),
    prevRoot: reader.take(32),
    batchCommit: reader.take(32),
    cutCommit: reader.take(32),
    meta: decodeMeta(reader.sized()),
    root: reader.copy(32), // A root outlives its checkpoint, and must not keep it in memory.
    proof: reader.sized(4),
    publicKey: reader.take(32),
    signature: reader.take(SIGNATURE_BYTES),
    bytes,
  }
  reader.end()
  if (checkpoint.proof.length > MAX_PROOF_BYTES) throw refuse('CHECKPOINT_TOO_LARGE')
  return checkpoint
}

export function signCheckpoint(
  header: Omit<CheckpointHeader, 'publicKey'>,
  proof: Bytes,
  signer: Signer,
): Checkpoint {
  const unsigned = new Writer(proof.length + 188)
    .uint(1, CHECKPOINT_TYPE)
    .uint(4, header.epoch)
    .put(concat(header.prevRoot, header.batchCommit, header.cutCommit))
    .sized(encodeMeta(header.meta))
    .put(header.root)
    .sized(proof, 4)
    .put(signer.publicKey)
    .finish()
  return decodeCheckpoint(concat(unsigned, signer.sign(H('cpsig', unsigned))))
}

/** §10.5. */
export function checkpointId({ bytes }: Checkpoint): Bytes {
  return H('id', withoutSignature(bytes))
}

/** §12.2 B. */
export function checkCheckpointSignature({ bytes, publicKey, signature }: Checkpoint): void {
  const message = H('cpsig', withoutSignature(bytes))
  if (!signatures.current.verify([{ publicKey, message, signature }])[0])
    throw refuse('BAD_CHECKPOINT_SIGNATURE')
}

/** ProofV01 (§14.6). */
export interface EpochProof {
  includedIds: Bytes[]
  before: Multiproof
}

function readIncludedIds(reader: Reader): Bytes[] {
  const ids = readAscending(reader, 'included ids')
  if (ids.length > MAX_INCLUDED) throw reader.refuse(`it includes more than ${MAX_INCLUDED} deltas`)
  return ids
}

/** A checkpoint, with the ids of the deltas that it names. */
export function readCandidate(bytes: Bytes): { checkpoint: Checkpoint; ids: Bytes[] } {
  const checkpoint = decodeCheckpoint(bytes)
  return { checkpoint, ids: readIncludedIds(proofReader(checkpoint.proof)) }
}

export function decodeEpochProof(bytes: Bytes): EpochProof {
  const reader = proofReader(bytes)
  const includedIds = readIncludedIds(reader)
  const keys = readAscending(reader, 'keys')
  const before = readMultiproof(reader)
  if (keys.length !== before.keys.length || !keys.every((key, i) => equal(key, before.keys[i]!))) {
    throw reader.refuse('its two key lists differ')
  }
  return { includedIds, before }
}

export function encodeEpochProof({ includedIds, before }: EpochProof): Bytes {
  const writer = new Writer(4096)
    .list(includedIds, (out, id) => out.put(id))
    .list(before.keys, (out, key) => out.put(key))
  return writeMultiproof(writer, before).finish()
}

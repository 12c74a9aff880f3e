import { Reader, Writer } from '../core/binary.ts'
import { type Bytes, compare, concat, isStrictlyAscending, sortedUnique } from '../core/bytes.ts'
import type { SignatureCheck } from '../core/crypto/backend.ts'
import { signatures } from '../core/crypto/select.ts'
import { H } from '../core/hash.ts'
import {
  type Category,
  COST_BASE,
  COST_HEAVY,
  COST_PER_256B,
  COST_PER_OP,
  DATA,
  GOV,
  MAX_EVENT_BYTES,
  MAX_OPS,
  MAX_PARENTS,
  RANK,
} from './constants.ts'
import { type Op, parseOp, type RawOp } from './op.ts'
import { refuse } from './rules.ts'
import { isUserTag, tagOf } from './tags/table.ts'
import { ownerOf } from './tags/tag.ts'
import { TOP } from './tags/user.ts'

const DELTA_TYPE = 0x01
export const SIGNATURE_BYTES = 64

/** The fields of §9.1, before any rule but their encoding is checked. */
export interface RawDelta {
  epoch: number
  parents: Bytes[]
  ops: RawOp[]
  publicKey: Bytes
  nonce: Bytes
  signature: Bytes
}

/** A canonical delta. Its signature and its work are not yet checked. */
export interface Delta extends RawDelta {
  ops: Op[]
  bytes: Bytes
  id: Bytes
  category: Category
  cost: number
}

/** §10.1 A. */
export function readDelta(bytes: Bytes): RawDelta {
  if (bytes.length > MAX_EVENT_BYTES) throw refuse('DELTA_TOO_LARGE')
  const reader = new Reader(bytes, (problem) => refuse('DELTA_MALFORMED', problem))
  if (reader.uint(1) !== DELTA_TYPE) throw reader.refuse('its first byte is not 01')
  const raw = {
    epoch: reader.uint(4),
    parents: reader.list(() => reader.take(32)),
    ops: reader.list(() => ({ key: reader.take(32), payload: reader.sized() })),
    publicKey: reader.take(32),
    nonce: reader.take(32),
    signature: reader.take(SIGNATURE_BYTES),
  }
  reader.end()
  return raw
}

export function encodeDelta({ epoch, parents, ops, publicKey, nonce, signature }: RawDelta): Bytes {
  return new Writer(512)
    .uint(1, DELTA_TYPE)
    .uint(4, epoch)
    .list(parents, (writer, parent) => writer.put(parent))
    .list(ops, (writer, op) => writer.put(op.key).sized(op.payload))
    .put(concat(publicKey, nonce, signature))
    .finish()
}

/** §10.1 B to K. `wire` is the encoding of `raw`, and is kept if it is canonical already. */
export function canonDelta(raw: RawDelta, wire: Bytes): Delta {
  const { epoch, publicKey, nonce, signature } = raw
  const isCanonical = isStrictlyAscending(raw.parents) && isStrictlyAscending(raw.ops.map((op) => op.key))
  const parents = isCanonical ? raw.parents : sortedUnique(raw.parents)
  if (parents.length > MAX_PARENTS) throw refuse('TOO_MANY_PARENTS')
  if (raw.ops.length === 0 || raw.ops.length > MAX_OPS) throw refuse('BAD_OP_COUNT')
  const ops = raw.ops.map((op) => parseOp(op, () => ownerOf(publicKey)))
  if (!isCanonical) {
    ops.sort((a, b) => compare(a.key, b.key))
    if (!isStrictlyAscending(ops.map((op) => op.key))) throw refuse('DUPLICATE_KEY')
  }
  const bytes = isCanonical ? wire : encodeDelta({ ...raw, parents, ops })
  const id = deltaIdOf(bytes)
  return {
    epoch,
    parents,
    ops,
    publicKey,
    nonce,
    signature,
    bytes,
    id,
    category: categoryOf(ops),
    cost: costOf(ops, bytes),
  }
}

/** CanonDelta (§10.1). */
export function decodeDelta(bytes: Bytes): Delta {
  return canonDelta(readDelta(bytes), bytes)
}

/** §11.2: RANK outranks GOV, which outranks DATA. */
export function categoryOf(ops: readonly RawOp[]): Category {
  let category: Category = DATA
  for (const { key } of ops) {
    const tag = tagOf(key)
    if (!isUserTag(tag)) continue
    if (tag.category === RANK) return RANK
    if (tag.category === GOV) category = GOV
  }
  return category
}

/** §11.3, J9. */
function costOf(ops: readonly Op[], bytes: Bytes): number {
  const heavy = ops.filter((op) => op.tag.id === TOP.id).length
  return (
    COST_BASE + COST_PER_OP * ops.length + COST_PER_256B * Math.ceil(bytes.length / 256) + COST_HEAVY * heavy
  )
}

export function withoutSignature(event: Bytes): Bytes {
  return event.subarray(0, event.length - SIGNATURE_BYTES)
}

/** The id of a delta whose bytes are canonical. */
export function deltaIdOf(bytes: Bytes): Bytes {
  return H('id', withoutSignature(bytes))
}

/** §10.3. */
export function deltaMessage(unsigned: Bytes): Bytes {
  return H('sigmsg', unsigned)
}

/** Whether each delta's signature is valid. */
export function checkSignatures(deltas: readonly Delta[]): boolean[] {
  const checks = deltas.map(
    ({ publicKey, bytes, signature }): SignatureCheck => ({
      publicKey,
      message: deltaMessage(withoutSignature(bytes)),
      signature,
    }),
  )
  return signatures.current.verify(checks)
}

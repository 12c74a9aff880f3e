// An op as it is signed and sent (§4.1).
import * as z from 'zod'
import { type Bytes, fromHex, toBase64Url } from '../../../core/bytes.ts'
import { type CborItem, decodeCanonical, encodeCanonical, lendCanonical } from '../../../core/cbor.ts'
import type { Signer } from '../../../core/crypto/backend.ts'
import { encodePart, isTextSigned, signText } from '../../../core/jws.ts'
import { Refusal } from '../../../core/refusal.ts'
import { RecentMap } from '../../../runtime/recent-map.ts'
import { shapedAs } from '../../../runtime/shapes.ts'
import { NodeId, OpId, opIdOf, Timestamp } from './ids.ts'
import { faultOfSupports, type OpType, PAYLOAD, type Payload } from './payloads.ts'
import { SanitizeRules, sanitizePayload } from './sanitize.ts'

const MAX_OP_BYTES = 2 ** 18
const MAX_SUPPORTS = 2000

const OP = z.strictObject({
  op_id: OpId,
  author: NodeId,
  timestamp: Timestamp,
  /** The op in which the author announced its capability. Null for the root's announcement. */
  authority: OpId.nullable(),
  supports: z.array(OpId).max(MAX_SUPPORTS),
  payload: PAYLOAD,
  signature: z.string().max(512).nullable(),
  /** Only on a sanitised op: the device that removed the author's signature, and signs in its place. */
  filter: z
    .strictObject({ by: NodeId, authority: OpId, rules: SanitizeRules, signature: z.string().max(512) })
    .optional(),
})

export type Op<Type extends OpType = OpType> = Omit<z.output<typeof OP>, 'payload'> & {
  payload: Extract<Payload, { type: Type }>
}
export type Filter = NonNullable<Op['filter']>

export const isA = <Type extends OpType>(op: Op, ...types: Type[]): op is Op<Type> =>
  (types as OpType[]).includes(op.payload.type)

export const encodeOp = (op: Op): Bytes => encodeCanonical(op as CborItem)

const headers = new RecentMap<NodeId, string>(64)
const headerOf = (node: NodeId): string =>
  headers.get(node) ?? headers.set(node, encodePart({ alg: 'EdDSA', kid: node })).get(node)!

/** A detached JWS (RFC 7515, appendix F) over the op with its signatures cleared. */
function signingInput(op: Op, node: NodeId): string {
  const cleared = { ...op, signature: null, filter: op.filter && { ...op.filter, signature: '' } }
  return `${headerOf(node)}.${toBase64Url(lendCanonical(cleared as CborItem))}`
}

const signatureOf = (op: Op, signer: Signer, node: NodeId): string =>
  `${headerOf(node)}..${signText(signer, signingInput(op, node))}`

type Fields = Pick<Op, 'timestamp' | 'authority' | 'supports' | 'payload'>

/** More than a signature with its header adds to an op. */
const SIGNATURE_ROOM = 256

/** An op whose signature is yet to come, and the text to sign. `completeOp` puts the signature in. */
export function draftOp({ timestamp, authority, supports, payload }: Fields): [op: Op, toSign: string] {
  const author = timestamp[2]
  const op: Op = {
    op_id: opIdOf(timestamp),
    author,
    timestamp,
    authority,
    supports,
    payload,
    signature: null,
  }
  const unsigned = checkSize(lendCanonical(op as CborItem), SIGNATURE_ROOM)
  return [op, `${headerOf(author)}.${toBase64Url(unsigned)}`]
}

export function completeOp(op: Op, signature: string): Op {
  op.signature = `${headerOf(op.author)}..${signature}`
  return op
}

/** The op as a device under these rules may have it. One that loses nothing keeps its signature. */
export function sanitizeOp(op: Op, signer: Signer, filter: Omit<Filter, 'signature'>): Op {
  const payload = sanitizePayload(op.payload, filter.rules)
  if (payload === op.payload && !op.filter) return op
  const stripped = { ...op, payload, signature: null, filter: { ...filter, signature: '' } }
  return { ...stripped, filter: { ...filter, signature: signatureOf(stripped, signer, filter.by) } }
}

/** All that can be checked of an op alone, but for its signature. */
export function checkForm(given: unknown): Op {
  const op = shapedAs('MALFORMED', 'the op', OP, given)
  if (op.author !== op.timestamp[2] || op.op_id !== opIdOf(op.timestamp))
    throw new Refusal('MALFORMED', "the op's id and author must be those of its timestamp")
  return checkEdges(op)
}

/** All that a device need check of an op that it has just signed, whose payload it has checked already. */
export function checkEdges(op: Op): Op {
  if (op.supports.length > MAX_SUPPORTS)
    throw new Refusal('MALFORMED', `an op may rest on at most ${MAX_SUPPORTS} others`)
  // Every edge leads back in time, and so no path can return (§6).
  const cited = [...op.supports, op.authority, 'after' in op.payload && op.payload.after]
  const late = cited.find((id) => id && id >= op.op_id)
  if (late)
    throw new Refusal('CYCLE', `it rests on ${late}, which is not earlier, and so could close a cycle`)
  if (op.supports.length > 1 && new Set(op.supports).size < op.supports.length)
    throw new Refusal('MALFORMED', 'it lists a support twice')
  return op
}

export function checkSupports({ payload, supports }: Op, opAt: (id: OpId) => Op): void {
  const payloads = supports.map((id) => opAt(id).payload)
  const fault = faultOfSupports(payload, payloads)
  if (fault) throw new Refusal('BAD_SUPPORTS', fault)
}

export function checkSize(bytes: Bytes, room = 0): Bytes {
  if (bytes.length + room <= MAX_OP_BYTES) return bytes
  throw new Refusal('MALFORMED', `the op is over ${MAX_OP_BYTES} bytes`)
}

/** Parses an op, and checks its signature. The log then decides whether the signer had the right to write it. */
export function readOp(bytes: Bytes): Op {
  const op = checkForm(decodeCanonical(checkSize(bytes)))
  const [node, signature] = op.filter ? [op.filter.by, op.filter.signature] : [op.author, op.signature]
  if (!signature) throw new Refusal('UNSIGNED', 'it has no signature, and no filter vouches for it')
  const prefix = `${headerOf(node)}..`
  const isSigned =
    signature.startsWith(prefix) &&
    isTextSigned(fromHex(node), signingInput(op, node), signature.slice(prefix.length))
  if (!isSigned || (op.filter && op.signature !== null))
    throw new Refusal('FORGED', `its signature is not that of ${node}`)
  return op
}

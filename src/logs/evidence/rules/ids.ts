// Identifiers (§2) and the hybrid logical clock (§4.2).
import { blake3 } from '@noble/hashes/blake3.js'
import { base58btc } from 'multiformats/bases/base58'
import * as z from 'zod'
import { type Bytes, concat, fromHex, toHex, utf8 } from '../../../core/bytes.ts'
import { Refusal } from '../../../core/refusal.ts'

declare const kind: unique symbol
type Branded<Kind extends string> = string & { readonly [kind]: { [K in Kind]: true } }

/** An op's id is its timestamp as a ULID, so ids sort in the log's total order. */
export type OpId = Branded<'op'>
/** A record has the id of the op that made it, and its own type. */
export type EvidenceId = OpId & Branded<'evidence'>
export type ClaimId = OpId & Branded<'claim'>
export type EpisodeId = OpId & Branded<'episode'>
export type ActionId = OpId & Branded<'action'>
/** Many ops may mention one entity, so its id comes from what it is. */
export type EntityId = Branded<'entity'>
/** A device's Ed25519 public key, in hex. */
export type NodeId = Branded<'node'>

const DIGITS = '0123456789ABCDEFGHJKMNPQRSTVWXYZ'
const ULID = /^[0-7][0-9A-HJKMNP-TV-Z]{25}$/
const MAX_LOGICAL = 2 ** 16 - 1

const ulid = <Id extends string>(): z.ZodType<Id> => z.string().regex(ULID, 'must be a ULID') as never
export const OpId = ulid<OpId>()
export const EntityId = ulid<EntityId>()
export const NodeId = z
  .string()
  .regex(/^[0-9a-f]{64}$/, 'must be 64 hex digits') as unknown as z.ZodType<NodeId>

export type Timestamp = [wallMs: number, logical: number, node: NodeId]
export const Timestamp = z.tuple([
  z
    .int()
    .min(0)
    .max(2 ** 48 - 1),
  z.int().min(0).max(MAX_LOGICAL),
  NodeId,
])

/** `value` as so many digits, of which it fills at most ten. */
function digitsOf(value: number, count: number): string {
  let text = ''
  for (let rest = value; text.length < count; rest = Math.floor(rest / 32)) text = DIGITS[rest % 32] + text
  return text
}

const hexIn = (hex: string, start: number, end: number): number => Number.parseInt(hex.slice(start, end), 16)

/** Of 32 hex digits. */
const ulidOf = (hex: string): string =>
  digitsOf(hexIn(hex, 0, 12), 10) + digitsOf(hexIn(hex, 12, 22), 8) + digitsOf(hexIn(hex, 22, 32), 8)

export function opIdOf([wallMs, logical, node]: Timestamp): OpId {
  const middle = logical * 2 ** 24 + hexIn(node, 0, 6)
  // Joined, so that the id is one flat string, which is quicker to compare and to encode.
  return [digitsOf(wallMs, 10), digitsOf(middle, 8), digitsOf(hexIn(node, 6, 16), 8)].join('') as OpId
}

/** Every device derives the same id from a kind and a key, such as "person" and an email address. */
export function entityIdOf(mesh: string, type: string, key: string): EntityId {
  return ulidOf(toHex(blake3(utf8(JSON.stringify([mesh, type, key])), { dkLen: 16 }))) as EntityId
}

/** An id as a person pastes it. */
export function parseId(text: string): string {
  const id = text.trim().toUpperCase()
  if (ULID.test(id)) return id
  throw new Refusal('BAD_FIELD', `"${text.slice(0, 60)}" is not an id, which has 26 letters and digits`)
}

/** The next timestamp after both the wall clock and every op seen. */
export function tick([wallMs, logical]: readonly [number, number], nowMs: number, node: NodeId): Timestamp {
  if (nowMs > wallMs) return [nowMs, 0, node]
  return logical < MAX_LOGICAL ? [wallMs, logical + 1, node] : [wallMs + 1, 0, node]
}

const DID = 'did:key:'
const ED25519 = Uint8Array.of(0xed, 0x01)

export const didOf = (node: string): string => DID + base58btc.encode(concat(ED25519, fromHex(node)))

/** Null unless it is the did:key of an Ed25519 key. */
export function keyOfDid(did: string): Bytes | null {
  if (!/^did:key:z6Mk[1-9A-HJ-NP-Za-km-z]{44}$/.test(did)) return null
  const bytes = base58btc.decode(did.slice(DID.length))
  return bytes[0] === ED25519[0] && bytes[1] === ED25519[1] ? bytes.subarray(2) : null
}

// The tree of roles and event statuses, and its proofs (E5).
import * as z from 'zod'
import { type Bytes, concat, equal, fromHex, toHex } from '../../../core/bytes.ts'
import { sha256 } from '../../../core/hash.ts'
import { RFC_6962 } from '../../../core/log-tree.ts'
import type { Tree } from '../../../core/sparse-tree/nodes.ts'
import { prefixOf } from '../../../core/sparse-tree/path.ts'
import { leavesOf, rootsOf } from '../../../core/sparse-tree/proof.ts'
import { getValue, prove } from '../../../core/sparse-tree/read.ts'
import type { TreeScheme } from '../../../core/sparse-tree/scheme.ts'
import { type Hex, Hex32, hexOf } from '../../../runtime/shapes.ts'
import { hashFields, PREFIX } from './hash.ts'

export const EMPTY_HASH: Bytes = RFC_6962.empty
const KEY_BYTES = 21

export const ENCLAVE_TREE: TreeScheme = {
  depth: 8 * KEY_BYTES,
  // H(0x21, left, right), with its CBOR spelled out.
  prefix: fromHex('8318215820'),
  infix: fromHex('5820'),
  empty: EMPTY_HASH,
  leaf: (key, value) => hashFields(PREFIX.stateLeaf, key, value),
}

export const NAMESPACES = ['rbac', 'event_status'] as const
export type Namespace = (typeof NAMESPACES)[number]

/** An event's status when it is deleted. When it is updated, its status is the Update's id. */
export const DELETED: Bytes = Uint8Array.of(0)

/** `name` is an identity or an event's id. */
export function stateKey(namespace: Namespace, name: Hex): Bytes {
  const digest = sha256(fromHex(name)).subarray(0, KEY_BYTES - 1)
  return concat(Uint8Array.of(NAMESPACES.indexOf(namespace)), digest)
}

/** An identity with no roles has no leaf. */
export const encodeRoles = (roles: bigint): Bytes | null =>
  roles ? fromHex(roles.toString(16).padStart(64, '0')) : null
export const decodeRoles = (value: Hex | null): bigint => BigInt(`0x${value ?? '0'}`)

export function rolesIn(tree: Tree, identity: Hex): bigint {
  const value = getValue(tree, stateKey('rbac', identity))
  return decodeRoles(value && toHex(value))
}

export const STATE_PROOF = z.object({
  k: hexOf(KEY_BYTES),
  v: z.union([Hex32, z.literal('00'), z.null()]),
  b: hexOf(KEY_BYTES),
  s: z.array(Hex32).max(8 * KEY_BYTES),
})
export type StateProof = z.output<typeof STATE_PROOF>

export function proveState(tree: Tree, key: Bytes): StateProof {
  const { values, siblings } = prove(tree, [key])
  const bitmap = new Uint8Array(KEY_BYTES)
  for (const { depth } of siblings) bitmap[(depth - 1) >> 3]! |= 1 << ((depth - 1) & 7)
  return {
    k: toHex(key),
    v: values[0] ? toHex(values[0]) : null,
    b: toHex(bitmap),
    s: siblings.map(({ hash }) => toHex(hash)),
  }
}

/** The state hash that a proof leads to, or null if it is not in its one valid form. */
export function stateHashFrom({ k, v, b, s }: StateProof): Hex | null {
  const [key, bitmap, hashes] = [fromHex(k), fromHex(b), s.map((hash) => fromHex(hash))]
  const bits = Array.from({ length: 8 * KEY_BYTES }, (_, bit) => bit).filter(
    (bit) => (bitmap[bit >> 3]! >> (bit & 7)) & 1,
  )
  if (bits.length !== hashes.length || hashes.some((hash) => equal(hash, EMPTY_HASH))) return null
  const siblings = bits.map((bit, i) => {
    const path = prefixOf(key, bit + 1)
    path[bit >> 3]! ^= 0x80 >> (bit & 7)
    return { depth: bit + 1, path, hash: hashes[i]! }
  })
  const proof = { keys: [key], values: [v === null ? null : fromHex(v)], siblings }
  return toHex(rootsOf(ENCLAVE_TREE, proof, leavesOf(ENCLAVE_TREE, proof))[0]!)
}

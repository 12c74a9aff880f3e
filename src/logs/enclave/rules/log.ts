// Bundles, the tree over them, and its signed heads (§6, E4).
import * as z from 'zod'
import { type Bytes, fromHex, toHex } from '../../../core/bytes.ts'
import { H } from '../../../core/hash.ts'
import { isConsistent, type LogScheme, LogTree, rootFromInclusion } from '../../../core/log-tree.ts'
import { type Hex, Hex32, Hex64, Uint } from '../../../runtime/shapes.ts'
import { hashFields, PREFIX } from './hash.ts'
import { type Identity, isSignedBy, sign } from './identity.ts'
import { EMPTY_HASH } from './state-tree.ts'

export const ENCLAVE_LOG: LogScheme = {
  empty: EMPTY_HASH,
  node: (left, right) => hashFields(PREFIX.logNode, left, right),
}

export const Path = z.array(Hex32).max(64)
const pathOf = (hashes: readonly Hex[]): Bytes[] => hashes.map((hash) => fromHex(hash))

/** The tree over a bundle's event ids. Unlike the tree of bundles, it is padded to a power of two, with the last id. */
export function eventsTree(ids: readonly Bytes[]): { root: Bytes; siblings(index: number): Hex[] } {
  const size = 2 ** Math.ceil(Math.log2(ids.length))
  const padded = Array.from({ length: size }, (_, i) => ids[i] ?? ids.at(-1)!)
  const tree = LogTree.of(ENCLAVE_LOG, padded)
  return { root: tree.root(size), siblings: (index) => tree.inclusionPath(index, size).map(toHex) }
}

export const bundleLeaf = (eventsRoot: Bytes, stateHash: Bytes): Bytes =>
  hashFields(PREFIX.logLeaf, eventsRoot, stateHash)

export const BUNDLE_PROOF = z.object({ ei: Uint, s: Path.max(32) })

/** With the bundle's own place in the log. */
export const PLACED_BUNDLE = BUNDLE_PROOF.extend({ leaf_index: Uint })

export function isInBundle(id: Hex, { ei, s }: z.output<typeof BUNDLE_PROOF>, eventsRoot: Hex): boolean {
  const root = rootFromInclusion(ENCLAVE_LOG, fromHex(id), ei, 2 ** s.length, pathOf(s))
  return root !== null && toHex(root) === eventsRoot
}

/** A signed tree head: its time, its size in bundles, and its root. It does not name its enclave. */
export const SIGNED_HEAD = z.object({ t: Uint, ts: Uint, r: Hex32, sig: Hex64 })
export type SignedHead = z.output<typeof SIGNED_HEAD>
type TreeHead = Pick<SignedHead, 'ts' | 'r'>

export function headHash({ t, ts, r }: Omit<SignedHead, 'sig'>): Bytes {
  const numbers = new DataView(new ArrayBuffer(16))
  numbers.setBigUint64(0, BigInt(t))
  numbers.setBigUint64(8, BigInt(ts))
  return H('enc:sth:', new Uint8Array(numbers.buffer), fromHex(r))
}

export function signHead(sequencer: Identity, t: number, ts: number, root: Bytes): SignedHead {
  const head = { t, ts, r: toHex(root) }
  return { ...head, sig: sign(sequencer, headHash(head)) }
}

export const isHeadOf = (sequencer: Hex, head: SignedHead): boolean =>
  isSignedBy(sequencer, headHash(head), head.sig)

export const INCLUSION_PROOF = z.object({
  ts: Uint,
  li: Uint,
  p: Path,
  events_root: Hex32,
  state_hash: Hex32,
})
export type InclusionProof = z.output<typeof INCLUSION_PROOF>

export function isInLog({ ts, li, p, events_root, state_hash }: InclusionProof, head: TreeHead): boolean {
  const leaf = bundleLeaf(fromHex(events_root), fromHex(state_hash))
  const root = rootFromInclusion(ENCLAVE_LOG, leaf, li, ts, pathOf(p))
  return ts === head.ts && root !== null && toHex(root) === head.r
}

/** Between equal sizes ENC's path is the root alone, where the RFC's is empty. Every log extends the empty one. */
export function extendsHead(older: TreeHead, newer: TreeHead, path: readonly Hex[]): boolean {
  if (older.ts === 0) return older.r === toHex(EMPTY_HASH) && (newer.ts > 0 || newer.r === older.r)
  if (older.ts === newer.ts) return older.r === newer.r && path.join() === older.r
  const [first, second] = [older, newer].map(({ ts, r }) => ({ size: ts, root: fromHex(r) }))
  return isConsistent(ENCLAVE_LOG, first!, second!, pathOf(path))
}

import { type Bytes, compare, equal } from '../core/bytes.ts'
import type { Tree } from '../core/sparse-tree/nodes.ts'
import { entriesAfter, prove } from '../core/sparse-tree/read.ts'
import type { Leaf } from '../core/sparse-tree/scheme.ts'
import { checkMultiproof, decodeMultiproof, encodeMultiproof } from './multiproof.ts'
import { refuse } from './rules.ts'

// A snapshot travels as multiproofs (§14.4), each of the key at which the last one ended and of the keys
// that follow it. Any key left out would show as a sibling inside that range.

export const CHUNK_KEYS = 512
const CHUNK_VALUE_BYTES = 512 * 1024

export interface Chunk {
  leaves: Leaf[]
  isLast: boolean
}

const isFull = (keys: number, valueBytes: number): boolean =>
  keys >= CHUNK_KEYS || valueBytes > CHUNK_VALUE_BYTES

/** Every chunk but the last is full, unless its sender means to drag the snapshot out. */
export function isFullChunk(leaves: readonly Leaf[]): boolean {
  return isFull(
    leaves.length,
    leaves.reduce((sum, leaf) => sum + leaf.value.length, 0),
  )
}

export function makeChunk(tree: Tree, after: Bytes): Bytes {
  const keys = [after]
  let valueBytes = 0
  for (const { key, value } of entriesAfter(tree, after)) {
    keys.push(key)
    valueBytes += value.length
    if (isFull(keys.length - 1, valueBytes)) break
  }
  return encodeMultiproof(prove(tree, keys))
}

export function verifyChunk(bytes: Bytes, root: Bytes, after: Bytes): Chunk {
  const proof = decodeMultiproof(bytes)
  const { keys, values, siblings } = proof
  if (keys.length === 0 || keys.length > CHUNK_KEYS + 1 || !equal(keys[0]!, after))
    throw refuse('WRONG_PROOF_KEYS')
  if (values.includes(null, 1)) throw refuse('WRONG_PROOF_KEYS', 'a chunk lists an absent key')
  const later = siblings.filter(({ path }) => compare(path, after) > 0)
  const isStuck = later.length > 0 && keys.length === 1
  if (isStuck || later.some(({ path }) => compare(path, keys.at(-1)!) < 0)) throw refuse('CHUNK_INCOMPLETE')
  const leaves = checkMultiproof(proof, root).filter((leaf) => !equal(leaf.key, after))
  return { leaves, isLast: later.length === 0 }
}

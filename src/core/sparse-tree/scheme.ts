import type { Bytes } from '../bytes.ts'
import type { NodeFormat } from '../crypto/backend.ts'

/** How one kind of sparse Merkle tree hashes. A node whose children are both empty is itself empty. */
export interface TreeScheme extends NodeFormat {
  /** The depth of every leaf, which is the length of a key in bits. */
  readonly depth: number
  leaf(key: Bytes, value: Bytes): Bytes
}

/**
 * Hashed keys almost never share this many bits, so below it a leaf is alone on its path. Its hash at this
 * depth, its stem, is worth keeping: it stands for most of the climb, whatever its neighbours become.
 */
export const STEM_DEPTH = 40

export interface Entry {
  key: Bytes
  value: Bytes
}

export interface Leaf extends Entry {
  stem: Bytes
}

/** A leaf to set, or a key to remove. */
export type Change = Leaf | { key: Bytes; value: null }

import type { Bytes } from '../bytes.ts'

/** Climbs work on cells of this size, which lie end to end in one array. Cell 0 holds the empty hash. */
export const CELL_BYTES = 32

/**
 * A climb is a walk up a binary tree from depth `from` to depth `to`, as these five numbers. Its first step pairs
 * the hash in cell `start` with that in cell `sibling`, and every other step pairs with the empty hash. Cell
 * `result` holds the path, most significant bit first, until the climb's last hash replaces it.
 */
export const CLIMB = { start: 0, sibling: 1, result: 2, from: 3, to: 4, length: 5 } as const

/** A tree's node is `H(prefix || left || infix || right)`, and `empty` stands for a child that is missing. */
export interface NodeFormat {
  prefix: Bytes
  infix: Bytes
  empty: Bytes
}

/**
 * Asks for a nonce such that `H(outer || H(inner || nonce) || nonce)` starts with `bits` zero bits.
 * The nonce is 32 bytes, of which a search varies the last four, as a big-endian counter.
 */
export interface Puzzle {
  inner: Bytes
  outer: Bytes
  nonce: Bytes
  bits: number
}

/** SHA-256, with the two loops that dominate a node's work offered whole. */
export interface HashBackend {
  readonly name: string
  hash(data: Bytes): Bytes
  /** No climb may read another's result. `cells` starts at a multiple of four bytes. */
  climb(format: NodeFormat, cells: Bytes, climbs: Uint32Array): void
  /** The first counter in `[first, first + count)` that solves the puzzle, or null. */
  search(puzzle: Puzzle, first: number, count: number): number | null
}

export interface SignatureCheck {
  publicKey: Bytes
  message: Bytes
  signature: Bytes
}

export interface Signer {
  readonly publicKey: Bytes
  sign(message: Bytes): Bytes
}

/** Ed25519 under one rule (J8): S < L, canonical A and R not of small order, the cofactorless equation. */
export interface SignatureBackend {
  readonly name: string
  signer(seed: Bytes): Signer
  verify(checks: readonly SignatureCheck[]): boolean[]
}

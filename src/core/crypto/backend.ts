import type { Bytes } from '../bytes.ts'

/**
 * A walk up a binary tree from depth `from` to depth `to`, along `path` (most significant bit first).
 * The first step pairs `hash` with `sibling`; every other step, and a null sibling, pairs with the empty hash.
 */
export interface Climb {
  hash: Bytes
  sibling: Bytes | null
  path: Bytes
  from: number
  to: number
}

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
  climb(format: NodeFormat, climbs: readonly Climb[]): Bytes[]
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

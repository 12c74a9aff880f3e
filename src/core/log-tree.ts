// RFC 9162's Merkle tree (§2.1), over leaves that are hashed already. Sizes may pass 2^32, so nothing here shifts.
import { type Bytes, equal, fromHex } from './bytes.ts'
import { H } from './hash.ts'

export interface LogScheme {
  /** The root of no leaves. */
  empty: Bytes
  node(left: Bytes, right: Bytes): Bytes
}

export const RFC_6962: LogScheme = {
  empty: fromHex('e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855'),
  node: (left, right) => H('\x01', left, right),
}

/** A tree keeps its perfect subtrees: the one at `level` and `index` has the leaves from `index * 2^level` on. */
export interface LogNodes {
  get(level: number, index: number): Bytes
}

export interface LogNode {
  level: number
  index: number
  hash: Bytes
}

const isOdd = (n: number): boolean => n % 2 === 1
const halved = (n: number): number => Math.floor(n / 2)

/** The level of the largest perfect subtree of at most `count` leaves. */
const levelWithin = (count: number): number =>
  count < 2 ** 32 ? 31 - Math.clz32(count) : 63 - Math.clz32(count / 2 ** 32)

export class LogTree {
  readonly #scheme: LogScheme
  readonly #nodes: LogNodes

  constructor(scheme: LogScheme, nodes: LogNodes) {
    this.#scheme = scheme
    this.#nodes = nodes
  }

  /** A tree held in memory. */
  static of(scheme: LogScheme, leaves: readonly Bytes[]): LogTree {
    const levels: Bytes[][] = []
    const tree = new LogTree(scheme, { get: (level, index) => levels[level]![index]! })
    for (const [size, leaf] of leaves.entries()) {
      for (const { level, hash } of tree.nodesToAppend(size, leaf)) {
        levels[level] ??= []
        levels[level].push(hash)
      }
    }
    return tree
  }

  /** What to store to add a leaf to a tree of `size` leaves: two nodes on average. None is ever changed. */
  nodesToAppend(size: number, leaf: Bytes): LogNode[] {
    const made = [{ level: 0, index: size, hash: leaf }]
    for (let { level, index, hash } = made[0]!; isOdd(index); ) {
      hash = this.#scheme.node(this.#nodes.get(level++, index - 1), hash)
      index = halved(index)
      made.push({ level, index, hash })
    }
    return made
  }

  /** MTH(D[from:to]), where `from` starts a subtree. */
  #hash(from: number, to: number): Bytes {
    const level = levelWithin(to - from)
    const left = this.#nodes.get(level, from / 2 ** level)
    return from + 2 ** level === to ? left : this.#scheme.node(left, this.#hash(from + 2 ** level, to))
  }

  root(size: number): Bytes {
    return size === 0 ? this.#scheme.empty : this.#hash(0, size)
  }

  /** The root that one more leaf would make. */
  rootWith(size: number, leaf: Bytes): Bytes {
    let hash = leaf
    for (let level = 0, index = size; index > 0; level++, index = halved(index))
      if (isOdd(index)) hash = this.#scheme.node(this.#nodes.get(level, index - 1), hash)
    return hash
  }

  /** The siblings on the way down to the subtree that ends with leaf `last`, until `isThere`; lowest first. */
  #descend(last: number, size: number, isThere: (from: number, to: number) => boolean): [Bytes[], number] {
    const path: Bytes[] = []
    let [from, to] = [0, size]
    while (!isThere(from, to)) {
      const split = from + 2 ** levelWithin(to - from - 1)
      path.push(last < split ? this.#hash(split, to) : this.#hash(from, split))
      if (last < split) to = split
      else from = split
    }
    return [path.reverse(), from]
  }

  /** §2.1.3.1. `index` is below `size`. */
  inclusionPath(index: number, size: number): Bytes[] {
    return this.#descend(index, size, (from, to) => to - from === 1)[0]
  }

  /** §2.1.4.1. `older` is from 1 to `size`. */
  consistencyPath(older: number, size: number): Bytes[] {
    const [path, from] = this.#descend(older - 1, size, (_, to) => to === older)
    return from === 0 ? path : [this.#hash(from, older), ...path]
  }
}

/** For each step from the node at `index` to the root, whether its sibling is on the left. `last` is its level's last. */
function sidesAbove(index: number, last: number): boolean[] {
  const sides: boolean[] = []
  for (let at = index, end = last; end > 0; at = halved(at), end = halved(end))
    if (isOdd(at) || at < end) sides.push(isOdd(at))
  return sides
}

/** For each hash of an inclusion path, whether it goes on the left. */
export const inclusionSides = (index: number, size: number): boolean[] => sidesAbove(index, size - 1)

/** §2.1.3.2. Null if no tree of that size has such a path. */
export function rootFromInclusion(
  scheme: LogScheme,
  leaf: Bytes,
  index: number,
  size: number,
  path: readonly Bytes[],
): Bytes | null {
  if (index >= size || leaf.length !== scheme.empty.length) return null
  const sides = inclusionSides(index, size)
  if (sides.length !== path.length) return null
  return path.reduce(
    (hash, sibling, i) => (sides[i] ? scheme.node(sibling, hash) : scheme.node(hash, sibling)),
    leaf,
  )
}

export interface LogHead {
  size: number
  root: Bytes
}

/** §2.1.4.2. Between equal sizes the path is empty; from size 0 there is no proof. */
export function isConsistent(
  scheme: LogScheme,
  older: LogHead,
  newer: LogHead,
  path: readonly Bytes[],
): boolean {
  if (older.size === 0 || older.size > newer.size) return false
  if (older.size === newer.size) return path.length === 0 && equal(older.root, newer.root)
  let [index, last] = [older.size - 1, newer.size - 1]
  for (; isOdd(index); last = halved(last)) index = halved(index)
  const [start, ...rest] = index === 0 ? [older.root, ...path] : path
  const sides = sidesAbove(index, last)
  if (!start || sides.length !== rest.length) return false
  let [first, second] = [start, start]
  for (const [i, sibling] of rest.entries()) {
    if (sides[i]) first = scheme.node(sibling, first)
    second = sides[i] ? scheme.node(sibling, second) : scheme.node(second, sibling)
  }
  return equal(first, older.root) && equal(second, newer.root)
}

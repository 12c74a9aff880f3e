import { type Bytes, compare } from '../bytes.ts'
import { firstOnRight, sharedBits } from './path.ts'
import { EMPTY, HashPlan, hashLeaves, type Planned } from './plan.ts'
import type { Entry, Leaf, TreeScheme } from './scheme.ts'

/** A subtree that is not empty and holds none of the proved keys. `path` is its `depth`-bit prefix. */
export interface Sibling {
  depth: number
  path: Bytes
  hash: Bytes
}

export interface Multiproof {
  /** Strictly ascending. */
  keys: Bytes[]
  /** Each key's value, or null if it is absent. */
  values: (Bytes | null)[]
  /** In `bySiblingOrder`. */
  siblings: Sibling[]
  /** What `keysBeside` gives, if a decoder has had to work it out. */
  beside?: number[]
}

export function bySiblingOrder(a: Sibling, b: Sibling): number {
  return a.depth - b.depth || compare(a.path, b.path)
}

/** Each key's leaf, or null where it has no value. A caller that knows the leaves' stems, in order, spares their hashing. */
export function leavesOf(
  scheme: TreeScheme,
  { keys, values }: Multiproof,
  stems?: readonly Bytes[],
): (Leaf | null)[] {
  const entries = keys
    .map((key, i) => ({ key, value: values[i] }))
    .filter((entry): entry is Entry => !!entry.value)
  const leaves = stems
    ? entries.map(({ key, value }, i) => ({ key, value, stem: stems[i]! }))
    : hashLeaves(scheme, entries)
  let next = 0
  return values.map((value) => value && leaves[next++]!)
}

/**
 * For each sibling, the place of the nearest key on whose path it hangs; or -1 if it lies on a key's path, or beside
 * none. The siblings are in their order, and `keys` is sorted.
 */
export function keysBeside(siblings: readonly Sibling[], keys: readonly Bytes[]): number[] {
  let [next, lastDepth] = [0, 0]
  return siblings.map(({ depth, path }) => {
    // The siblings of one depth go from left to right, so the search for each starts at the last one's place.
    if (depth !== lastDepth) next = 0
    lastDepth = depth
    while (next < keys.length && compare(keys[next]!, path) < 0) next++
    const before = next > 0 ? sharedBits(keys[next - 1]!, path, depth) : -1
    const after = next < keys.length ? sharedBits(keys[next]!, path, depth) : -1
    if (Math.max(before, after) !== depth - 1) return -1
    return before > after ? next - 1 : next
  })
}

/**
 * For each set of leaves, the root of the tree that holds those leaves, the siblings and nothing else. A set has a
 * leaf or null for each key, and every sibling must be beside a key.
 */
export function rootsOf(
  scheme: TreeScheme,
  { keys, siblings, beside = keysBeside(siblings, keys) }: Multiproof,
  ...leafSets: (readonly (Leaf | null)[])[]
): Bytes[] {
  const plan = new HashPlan(scheme)
  const hashes = siblings.map(({ hash }) => plan.known(hash))
  // Each key's siblings as a linked list, deepest first.
  const deepest = keys.map(() => -1)
  const above = beside.map((key, sibling) => {
    const last = deepest[key]!
    deepest[key] = sibling
    return last
  })
  const depthOf = (sibling: number): number => (sibling < 0 ? 0 : siblings[sibling]!.depth)
  const climb = (start: Planned, other: Planned, from: number, to: number, path: Bytes): Planned =>
    start === EMPTY && other === EMPTY ? EMPTY : plan.climb(start, other, from, to, path)

  const roots = leafSets.map((leaves) => {
    const waiting = [...deepest]

    /** The hash at depth `top` above `keys[low..high)`. The siblings on that edge hang on the outermost two keys. */
    function hashAt(top: number, low: number, high: number): Planned {
      const [path, last] = [keys[low]!, high - 1]
      const nextStop = (): number => Math.max(top, depthOf(waiting[low]!), depthOf(waiting[last]!))
      let hash = EMPTY
      if (low < last) {
        const split = sharedBits(path, keys[last]!, scheme.depth)
        const middle = firstOnRight(keys, low, high, split)
        const left = hashAt(split + 1, low, middle)
        hash = climb(left, hashAt(split + 1, middle, high), split + 1, nextStop(), path)
      } else if (leaves[low]) {
        hash = plan.climbLeaf(leaves[low], nextStop())
      }
      for (let depth = nextStop(); depth > top; ) {
        const key = depthOf(waiting[low]!) === depth ? low : last
        const [sibling, from] = [waiting[key]!, depth]
        waiting[key] = above[sibling]!
        depth = nextStop()
        hash = plan.climb(hash, hashes[sibling]!, from, depth, path)
      }
      return hash
    }
    return keys.length === 0 ? EMPTY : hashAt(0, 0, keys.length)
  })

  plan.run()
  return roots.map((root) => plan.hash(root))
}

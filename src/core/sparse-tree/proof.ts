import { type Bytes, compare } from '../bytes.ts'
import { sharedBits } from './path.ts'
import { EMPTY, HashPlan, type Planned } from './plan.ts'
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
}

export function bySiblingOrder(a: Sibling, b: Sibling): number {
  return a.depth - b.depth || compare(a.path, b.path)
}

export function presentEntries({ keys, values }: Multiproof): Entry[] {
  return keys.map((key, i) => ({ key, value: values[i] })).filter((entry): entry is Entry => !!entry.value)
}

/** Whether each sibling lies beside some key's path and on none. They are in their order, and `keys` is sorted. */
export function areUsed(siblings: readonly Sibling[], keys: readonly Bytes[]): boolean {
  let next = 0
  return siblings.every(({ depth, path }, i) => {
    // The siblings of one depth go from left to right, so the search for each starts at the last one's place.
    if (depth !== siblings[i - 1]?.depth) next = 0
    while (next < keys.length && compare(keys[next]!, path) < 0) next++
    const before = next > 0 ? sharedBits(keys[next - 1]!, path, depth) : -1
    return Math.max(before, next < keys.length ? sharedBits(keys[next]!, path, depth) : -1) === depth - 1
  })
}

/**
 * For each set of leaves, the root of the tree that holds those leaves, the siblings and nothing else.
 * Each set is sorted by key, and every sibling must pass `areUsed` for keys that include the set's.
 */
export function rootsOf(
  scheme: TreeScheme,
  siblings: readonly Sibling[],
  ...leafSets: (readonly Leaf[])[]
): Bytes[] {
  const plan = new HashPlan(scheme)
  const leftToRight = siblings.toSorted((a, b) => compare(a.path, b.path))
  const siblingHashes = leftToRight.map(({ hash }) => plan.known(hash))

  const roots = leafSets.map((leaves) => {
    /** The subtrees to the left that wait for their right halves, each with the depth of the node that joins them. */
    const lefts: Planned[] = []
    const joins: number[] = []
    let [i, j] = [0, 0]
    const isLeafNext = (): boolean =>
      i < leaves.length && (j === leftToRight.length || compare(leaves[i]!.key, leftToRight[j]!.path) < 0)

    for (let isLeaf = isLeafNext(); i < leaves.length || j < leftToRight.length; ) {
      const leaf = isLeaf ? leaves[i++]! : null
      const path = leaf ? leaf.key : leftToRight[j++]!.path
      const last = j - 1
      isLeaf = isLeafNext()
      const next = isLeaf ? leaves[i]!.key : leftToRight[j]?.path
      const split = next ? sharedBits(path, next, scheme.depth) : -1
      /** A subtree climbs until it meets the nearer of its two neighbours. */
      let top = Math.max(joins.at(-1) ?? -1, split) + 1
      let hash = leaf
        ? plan.climbLeaf(leaf, top)
        : plan.climb(siblingHashes[last]!, EMPTY, leftToRight[last]!.depth, top, path)
      while (top > split + 1) {
        const from = joins.pop()! + 1
        top = Math.max(joins.at(-1) ?? -1, split) + 1
        hash = plan.climb(hash, lefts.pop()!, from, top, path)
      }
      lefts.push(hash)
      joins.push(split)
    }
    return lefts[0] ?? EMPTY
  })

  plan.run()
  return roots.map((root) => plan.hash(root))
}

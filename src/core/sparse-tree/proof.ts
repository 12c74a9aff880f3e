import { type Bytes, compare } from '../bytes.ts'
import { firstWhere } from '../search.ts'
import { bitAt, sharedBits } from './path.ts'
import { HashPlan, known, type Planned } from './plan.ts'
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
  return keys.flatMap((key, i) => (values[i] ? [{ key, value: values[i] }] : []))
}

/** Whether the sibling lies beside some key's path and on none. `keys` is sorted. */
export function isUsed({ depth, path }: Sibling, keys: readonly Bytes[]): boolean {
  const next = firstWhere(0, keys.length, (i) => compare(keys[i]!, path) >= 0)
  const sharedWith = (key: Bytes | undefined): number => (key ? sharedBits(key, path, depth) : -1)
  return Math.max(sharedWith(keys[next - 1]), sharedWith(keys[next])) === depth - 1
}

/**
 * For each set of leaves, the root of the tree that holds those leaves, the siblings and nothing else.
 * Each set is sorted by key, and every sibling must pass `isUsed` for keys that include the set's.
 */
export function rootsOf(
  scheme: TreeScheme,
  siblings: readonly Sibling[],
  ...leafSets: (readonly Leaf[])[]
): Bytes[] {
  const plan = new HashPlan(scheme)
  const leftToRight = siblings.toSorted((a, b) => compare(a.path, b.path))

  const roots = leafSets.map((leaves) => {
    const parts: (Leaf | Sibling)[] = []
    const paths: Bytes[] = []
    for (let i = 0, j = 0; i < leaves.length || j < leftToRight.length; ) {
      const isLeafNext =
        i < leaves.length && (j === leftToRight.length || compare(leaves[i]!.key, leftToRight[j]!.path) < 0)
      paths.push(isLeafNext ? leaves[i]!.key : leftToRight[j]!.path)
      parts.push(isLeafNext ? leaves[i++]! : leftToRight[j++]!)
    }

    function hashAt(depth: number, low: number, high: number): Planned {
      if (high - low === 1) {
        const part = parts[low]!
        if ('key' in part) return plan.climbLeaf(part.key, part.stem, () => part.value, depth)
        return plan.climb(known(part.hash), null, part.path, part.depth, depth)
      }
      const split = sharedBits(paths[low]!, paths[high - 1]!, scheme.depth)
      const middle = firstWhere(low, high, (i) => bitAt(paths[i]!, split) === 1)
      const left = hashAt(split + 1, low, middle)
      return plan.climb(left, hashAt(split + 1, middle, high), paths[low]!, split + 1, depth)
    }
    return parts.length === 0 ? known(scheme.empty) : hashAt(0, 0, parts.length)
  })

  plan.run()
  return roots.map((root) => root.hash)
}

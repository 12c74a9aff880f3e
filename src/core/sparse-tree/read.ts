import { type Bytes, compare, NO_BYTES } from '../bytes.ts'
import type { Link } from './link.ts'
import { climbLink, type Tree } from './nodes.ts'
import { bitAt, firstOnRight, prefixOf, sharedBits } from './path.ts'
import { HashPlan, type Planned } from './plan.ts'
import type { Multiproof, Sibling } from './proof.ts'
import type { Entry } from './scheme.ts'

export function getValue({ scheme, nodes, root }: Tree, key: Bytes): Bytes | null {
  let link = root
  while (link && sharedBits(key, link.bytes, link.depth, link.pathAt) === link.depth) {
    if (link.depth === scheme.depth) return nodes.value(link.ref)
    const branch = nodes.branch(link.ref)
    link = bitAt(key, link.depth) ? branch.right : branch.left
  }
  return null
}

/** `keys` is strictly ascending. The stored stem of each that is present is added to `stems`. */
export function prove(tree: Tree, keys: Bytes[], stems?: Bytes[]): Multiproof {
  const plan = new HashPlan(tree.scheme)
  const values: (Bytes | null)[] = keys.map(() => null)
  const siblings: Sibling[] = []
  const climbed: { sibling: Sibling; hash: Planned }[] = []

  /** `keys[low..high)` all reach depth `top`, where the link's edge starts. */
  function walk(link: Link, top: number, low: number, high: number): void {
    if (low === high) {
      siblings.push({ depth: top, path: prefixOf(link.bytes, top, link.pathAt), hash: link.top })
      return
    }
    // A key that leaves the edge is absent. Those that follow it furthest are next to each other.
    let deepest = -1
    let from = low
    let to = low
    for (let i = low; i < high; i++) {
      const shared = sharedBits(keys[i]!, link.bytes, link.depth, link.pathAt)
      if (shared > deepest) {
        deepest = shared
        from = i
      }
      if (shared === deepest) to = i + 1
    }
    if (deepest < link.depth) {
      const sibling = { depth: deepest + 1, path: prefixOf(link.path, deepest + 1), hash: NO_BYTES }
      siblings.push(sibling)
      climbed.push({ sibling, hash: climbLink(tree, plan, link, sibling.depth) })
    } else if (link.depth === tree.scheme.depth) {
      values[from] = tree.nodes.value(link.ref)
      stems?.push(link.base)
    } else {
      const { left, right } = tree.nodes.branch(link.ref)
      const middle = firstOnRight(keys, from, to, link.depth)
      walk(left, link.depth + 1, from, middle)
      walk(right, link.depth + 1, middle, to)
    }
  }

  if (tree.root && keys.length > 0) walk(tree.root, 0, 0, keys.length)
  plan.run()
  for (const { sibling, hash } of climbed) sibling.hash = plan.hash(hash)
  // The walk found them from left to right, and the sort is stable.
  return { keys, values, siblings: siblings.sort((a, b) => a.depth - b.depth) }
}

/** The entries whose keys come after `after`, in order. */
export function* entriesAfter({ scheme, nodes, root }: Tree, after: Bytes): Generator<Entry> {
  const stack = root ? [root] : []
  for (let link = stack.pop(); link; link = stack.pop()) {
    if (link.depth === scheme.depth) {
      const key = link.path
      if (compare(key, after) > 0) yield { key, value: nodes.value(link.ref) }
    } else if (compare(link.path, prefixOf(after, link.depth)) >= 0) {
      const { left, right } = nodes.branch(link.ref)
      stack.push(right, left)
    }
  }
}

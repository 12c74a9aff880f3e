import { type Bytes, equal, NO_BYTES } from '../bytes.ts'
import { firstWhere } from '../search.ts'
import { type Branch, climbLink, type Link, type Tree } from './nodes.ts'
import { bitAt, prefixOf, sharedBits } from './path.ts'
import { EMPTY, HashPlan, type Planned } from './plan.ts'
import type { Change } from './scheme.ts'

export interface TreeUpdate {
  root: Link | null
  /** New branches and values. Their refs count up from `firstRef`. */
  created: (Branch | Bytes)[]
  /** Nodes of the old tree that the new one does not use. */
  stale: number[]
}

/** A link whose hashes are filled in once the plan has run. `base` is null if the link has its own already. */
interface Draft {
  link: Link
  base: Planned | null
  top: Planned
}

/** Sets or removes `leaves`, which are sorted by key and distinct. It stores nothing, and leaves `tree` as it was. */
export function updateTree(tree: Tree, leaves: readonly Change[], firstRef: number): TreeUpdate {
  const leafDepth = tree.scheme.depth
  const plan = new HashPlan(tree.scheme)
  const created: (Branch | Bytes)[] = []
  const stale: number[] = []
  const drafts: Draft[] = []

  function draft(ref: number, depth: number, path: Bytes, base: Bytes | Planned, top: Planned): Draft {
    const isKnown = typeof base !== 'number'
    const link = { ref, depth, path, base: isKnown ? base : NO_BYTES, top: NO_BYTES }
    const made = { link, base: isKnown ? null : base, top }
    drafts.push(made)
    return made
  }
  const create = (node: Branch | Bytes): number => firstRef + created.push(node) - 1

  /** Merges `leaves[low..high)` into `old`, whose edge is to start at `top`; it did already unless `moved`. */
  function merge(old: Link | null, moved: boolean, top: number, low: number, high: number): Draft | null {
    if (old && low === high) {
      if (!moved) return { link: old, base: null, top: plan.known(old.top) }
      return draft(old.ref, old.depth, old.path, old.base, climbLink(tree, plan, old, top))
    }
    const first = leaves[low]!
    const { key } = first
    let split = sharedBits(key, leaves[high - 1]!.key, leafDepth)
    if (old) split = sharedBits(key, old.path, Math.min(split, old.depth))
    if (split === old?.depth) stale.push(old.ref)
    if (split === leafDepth) {
      if (!first.value) return null
      const { value, stem } = first
      return draft(
        create(value),
        leafDepth,
        key,
        stem,
        plan.climbLeaf(key, stem, () => value, top),
      )
    }

    const branch = split === old?.depth ? tree.nodes.branch(old.ref) : null
    const oldSide = old ? bitAt(old.path, split) : -1
    const middle = firstWhere(low, high, (i) => bitAt(leaves[i]!.key, split) === 1)
    const left = merge(branch?.left ?? (oldSide === 0 ? old : null), !branch, split + 1, low, middle)
    const right = merge(branch?.right ?? (oldSide === 1 ? old : null), !branch, split + 1, middle, high)
    if (!left || !right) {
      // The branch is gone, and the edge to its other child grows longer.
      const only = left ?? right
      if (!only) return null
      const { ref, depth, path, base } = only.link
      return draft(ref, depth, path, only.base ?? base, plan.climb(only.top, EMPTY, path, split + 1, top))
    }
    const base = plan.climb(left.top, right.top, left.link.path, split + 1, split)
    const ref = create({ left: left.link, right: right.link })
    return draft(ref, split, prefixOf(key, split), base, plan.climb(base, EMPTY, key, split, top))
  }

  const root = leaves.length === 0 ? tree.root : (merge(tree.root, false, 0, 0, leaves.length)?.link ?? null)
  plan.run()
  for (const { link, base, top } of drafts) {
    if (base !== null) link.base = plan.hash(base)
    link.top = top === base ? link.base : plan.hash(top)
    if (base === null && equal(link.top, link.base)) link.top = link.base
  }
  return { root, created, stale }
}

import type { Bytes } from '../bytes.ts'
import { type Branch, Link, linkBytes } from './link.ts'
import { climbLink, type Tree } from './nodes.ts'
import { bitAt, firstOnRight, sharedBits } from './path.ts'
import { EMPTY, HashPlan, type Planned } from './plan.ts'
import type { Change } from './scheme.ts'

export interface TreeUpdate {
  root: Link | null
  /** New branches and values. Their refs count up from `firstRef`. */
  created: (Branch | Bytes)[]
  /** Nodes of the old tree that the new one does not use. */
  stale: number[]
}

/** A link that is written once the plan has run. Its path is in `path`, from `pathAt` on. */
interface Draft {
  ref: number
  depth: number
  path: Bytes
  pathAt: number
  base: Planned
  top: Planned
}

const bytesOf = ({ depth, base, top }: Draft): number => linkBytes(depth, base !== top)

function writeLink(plan: HashPlan, draft: Draft, bytes: Bytes, at: number): Link {
  const link = Link.write(bytes, at, draft, draft.base !== draft.top)
  plan.copy(draft.base, bytes, link.baseAt)
  if (draft.base !== draft.top) plan.copy(draft.top, bytes, link.topAt)
  return link
}

/** Sets or removes `leaves`, which are sorted by key and distinct. It stores nothing, and leaves `tree` as it was. */
export function updateTree(tree: Tree, leaves: readonly Change[], firstRef: number): TreeUpdate {
  if (leaves.length === 0) return { root: tree.root, created: [], stale: [] }
  const leafDepth = tree.scheme.depth
  const keys = leaves.map((leaf) => leaf.key)
  const plan = new HashPlan(tree.scheme)
  const drafts: ({ left: Draft; right: Draft } | Bytes)[] = []
  const stale: number[] = []
  let branchBytes = 0

  /** An old link that has no leaf to take in. If it has `moved`, its edge is now to start at `top`. */
  function keep(old: Link, moved: boolean, top: number): Draft {
    const { ref, depth, bytes, pathAt, baseAt, topAt } = old
    const base = plan.known(bytes, baseAt)
    const kept = { ref, depth, path: bytes, pathAt, base, top: base }
    if (moved) kept.top = climbLink(tree, plan, old, top, base)
    else if (topAt !== baseAt) kept.top = plan.known(bytes, topAt)
    return kept
  }

  function leafOf(change: Change, top: number): Draft | null {
    if (!change.value) return null
    const [ref, base] = [firstRef + drafts.push(change.value) - 1, plan.known(change.stem)]
    return {
      ref,
      depth: leafDepth,
      path: change.key,
      pathAt: 0,
      base,
      top: plan.climbLeaf(change, top, base),
    }
  }

  /** Merges `leaves[low..high)` into `old`, whose edge is to start at `top`; it did already unless `moved`. */
  function merge(old: Link | null, moved: boolean, top: number, low: number, high: number): Draft | null {
    if (old && low === high) return keep(old, moved, top)
    const key = keys[low]!
    let split = high - low === 1 ? leafDepth : sharedBits(key, keys[high - 1]!, leafDepth)
    if (old) split = sharedBits(key, old.bytes, Math.min(split, old.depth), old.pathAt)
    if (split === old?.depth) stale.push(old.ref)
    if (split === leafDepth) return leafOf(leaves[low]!, top)

    const branch = split === old?.depth ? tree.nodes.branch(old.ref) : null
    const oldSide = old && !branch ? bitAt(old.bytes, 8 * old.pathAt + split) : -1
    const middle = firstOnRight(keys, low, high, split)
    const left = merge(branch?.left ?? (oldSide === 0 ? old : null), !branch, split + 1, low, middle)
    const right = merge(branch?.right ?? (oldSide === 1 ? old : null), !branch, split + 1, middle, high)
    if (!left || !right) {
      // The branch is gone, and the edge to its other child grows longer.
      const only = left ?? right
      return only && { ...only, top: plan.climb(only.top, EMPTY, split + 1, top, only.path, only.pathAt) }
    }
    const base = plan.climb(left.top, right.top, split + 1, split, left.path, left.pathAt)
    const ref = firstRef + drafts.push({ left, right }) - 1
    branchBytes += bytesOf(left) + bytesOf(right)
    return { ref, depth: split, path: key, pathAt: 0, base, top: plan.climb(base, EMPTY, split, top, key) }
  }

  const root = merge(tree.root, false, 0, 0, leaves.length)
  plan.run()
  const bytes = new Uint8Array(branchBytes)
  let end = 0
  const created = drafts.map((node) => {
    if (!('left' in node)) return node
    const left = writeLink(plan, node.left, bytes, end)
    const right = writeLink(plan, node.right, bytes, left.end)
    end = right.end
    return { left, right }
  })
  // A root outlives its branches in memory, so it has bytes of its own.
  return { root: root && writeLink(plan, root, new Uint8Array(bytesOf(root)), 0), created, stale }
}

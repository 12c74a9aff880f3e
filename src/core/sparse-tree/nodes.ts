import type { Bytes } from '../bytes.ts'
import { EMPTY, type HashPlan, type Planned } from './plan.ts'
import type { TreeScheme } from './scheme.ts'

// A stored tree keeps only the nodes with two children, and never changes one: an update makes new nodes
// along the paths that it touches. So every earlier root stays readable until its nodes are deleted.

/** The edge down to a leaf or to the next branching node. */
export interface Link {
  /** Where the branch or the leaf's value is stored. */
  ref: number
  /** The depth of the node at the lower end. */
  depth: number
  /** A leaf's key, or a branch's prefix. */
  path: Bytes
  /** A leaf's stem, or a branch's own hash. */
  base: Bytes
  /** The hash at the upper end: just below the parent branch, or the root. If the edge has no length, it is `base` itself. */
  top: Bytes
}

export interface Branch {
  left: Link
  right: Link
}

export interface NodeSource {
  branch(ref: number): Branch
  value(ref: number): Bytes
}

/** One version of a tree. */
export interface Tree {
  scheme: TreeScheme
  nodes: NodeSource
  /** Null if the tree is empty. */
  root: Link | null
}

export function rootHash(tree: Tree): Bytes {
  return tree.root?.top ?? tree.scheme.empty
}

/** The hash part-way up a link's edge. */
export function climbLink(tree: Tree, plan: HashPlan, link: Link, to: number): Planned {
  if (link.depth < tree.scheme.depth)
    return plan.climb(plan.known(link.base), EMPTY, link.path, link.depth, to)
  return plan.climbLeaf(link.path, link.base, () => tree.nodes.value(link.ref), to)
}

import type { Bytes } from '../bytes.ts'
import type { Branch, Link } from './link.ts'
import { EMPTY, type HashPlan, type Planned } from './plan.ts'
import { STEM_DEPTH, type TreeScheme } from './scheme.ts'

// A stored tree keeps only the nodes with two children, and never changes one: an update makes new nodes
// along the paths that it touches. So every earlier root stays readable until its nodes are deleted.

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

/** The hash part-way up a link's edge. A leaf's value is needed only below its stem. */
export function climbLink(
  { scheme, nodes }: Tree,
  plan: HashPlan,
  link: Link,
  to: number,
  base = plan.known(link.bytes, link.baseAt),
): Planned {
  const isLeaf = link.depth === scheme.depth
  if (isLeaf && to > STEM_DEPTH) return plan.climbValue(link.path, nodes.value(link.ref), to)
  return plan.climb(base, EMPTY, isLeaf ? STEM_DEPTH : link.depth, to, link.bytes, link.pathAt)
}

import type { Bytes } from '../core/bytes.ts'
import type { Branch, Link, NodeSource, Tree } from '../core/sparse-tree/nodes.ts'
import type { Leaf, TreeScheme } from '../core/sparse-tree/scheme.ts'
import { updateTree } from '../core/sparse-tree/update.ts'
import { type Batch, type Database, keyIn } from './database.ts'
import { BRANCH, damaged } from './records.ts'

export const NODE_TABLE = 'n'

export const nodeKey = (ref: number): Buffer => keyIn(NODE_TABLE, ref)

/** A sparse tree's branches and values in LevelDB, each under its ref. */
export class TreeStore implements NodeSource {
  readonly #db: Database
  readonly #scheme: TreeScheme

  constructor(db: Database, scheme: TreeScheme) {
    this.#db = db
    this.#scheme = scheme
  }

  value(ref: number): Bytes {
    const stored = this.#db.get(nodeKey(ref))
    if (!stored) throw damaged(`tree node ${ref} is missing`)
    return stored
  }

  branch(ref: number): Branch {
    return BRANCH.decode(this.value(ref))
  }

  at(root: Link | null): Tree {
    return { scheme: this.#scheme, nodes: this, root }
  }

  edit(batch: Batch, nextRef: number): TreeEdit {
    return new TreeEdit(this.at(null), batch, nextRef)
  }
}

/** Updates that go into one batch. A later one can read the nodes of an earlier one. */
export class TreeEdit {
  readonly #tree: Tree
  readonly #batch: Batch
  readonly #firstRef: number
  readonly #created: (Branch | Bytes)[] = []

  constructor({ scheme, nodes }: Tree, batch: Batch, firstRef: number) {
    const fresh = (ref: number): unknown => this.#created[ref - firstRef]
    this.#tree = {
      scheme,
      root: null,
      nodes: {
        branch: (ref) => (ref < firstRef ? nodes.branch(ref) : (fresh(ref) as Branch)),
        value: (ref) => (ref < firstRef ? nodes.value(ref) : (fresh(ref) as Bytes)),
      },
    }
    this.#batch = batch
    this.#firstRef = firstRef
  }

  get nextRef(): number {
    return this.#firstRef + this.#created.length
  }

  set(root: Link | null, leaves: readonly Leaf[]): { root: Link | null; stale: number[] } {
    const update = updateTree({ ...this.#tree, root }, leaves, this.nextRef)
    for (const node of update.created) {
      this.#batch.put(nodeKey(this.nextRef), 'left' in node ? BRANCH.encode(node) : node)
      this.#created.push(node)
    }
    return update
  }
}

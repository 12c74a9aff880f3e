import type { Bytes } from '../core/bytes.ts'
import { damaged } from '../core/refusal.ts'
import { firstWhere } from '../core/search.ts'
import type { Branch, Link } from '../core/sparse-tree/link.ts'
import type { NodeSource, Tree } from '../core/sparse-tree/nodes.ts'
import { bitAt } from '../core/sparse-tree/path.ts'
import type { Change, TreeScheme } from '../core/sparse-tree/scheme.ts'
import { updateTree } from '../core/sparse-tree/update.ts'
import { Pace } from '../runtime/pace.ts'
import { RecentMap } from '../runtime/recent-map.ts'
import { BranchCache } from './branch-cache.ts'
import { type Batch, type Database, keyIn } from './database.ts'

export const NODE_TABLE = 'n'

/** How many leaf values are cached: as many as one epoch's ops can read. */
const WARM_VALUES = 512

// LevelDB copies a key and a value at once, so one buffer serves for every node's.
const keyBuffer = keyIn(NODE_TABLE, 0)

/** A tree node's key, in a shared buffer that the next call overwrites. */
export function nodeKey(ref: number): Buffer {
  keyBuffer.writeUIntBE(ref, 1, 6)
  return keyBuffer
}

/** A sparse tree's branches and values in LevelDB, each under its ref. */
export class TreeStore implements NodeSource {
  readonly #db: Database
  readonly #scheme: TreeScheme
  readonly #cache = new BranchCache()
  readonly #values = new RecentMap<number, Buffer>(WARM_VALUES)

  constructor(db: Database, scheme: TreeScheme) {
    this.#db = db
    this.#scheme = scheme
  }

  value(ref: number): Buffer {
    const stored = this.#values.get(ref) ?? this.#db.get(nodeKey(ref))
    if (!stored) throw damaged(`tree node ${ref} is missing`)
    return stored
  }

  branch(ref: number): Branch {
    const cached = this.#cache.get(ref)
    if (cached) return cached
    this.#cache.set(ref, this.value(ref))
    return this.#cache.get(ref)!
  }

  /**
   * Caches the branches on these keys' paths, and their values if asked, without holding up the event loop.
   * A child is always older than its parent, so taking the newest missing node each time makes one sweep through
   * the table. In any other order, a large tree reopens one of LevelDB's files for most reads.
   */
  async warm(
    root: Link | null,
    keys: readonly Bytes[],
    pace: Pace,
    { withValues = false } = {},
  ): Promise<void> {
    const order = [...keys]
    /** Nodes to be read, oldest first, each with the range of `order` that leads to it. */
    const missing: { link: Link; low: number; high: number }[] = []
    const descend = (link: Link, low: number, high: number): void => {
      const isLeaf = link.depth === this.#scheme.depth
      if (low === high || (isLeaf && !withValues)) return
      const branch = isLeaf ? undefined : this.#cache.peek(link.ref)
      if (!branch) {
        const place = firstWhere(0, missing.length, (i) => missing[i]!.link.ref > link.ref)
        missing.splice(place, 0, { link, low, high })
        return
      }
      let middle = low
      for (let i = low; i < high; i++) {
        const key = order[i]!
        if (bitAt(key, link.depth)) continue
        order[i] = order[middle]!
        order[middle++] = key
      }
      descend(branch.left, low, middle)
      descend(branch.right, middle, high)
    }
    if (root) descend(root, 0, order.length)

    for (let next = missing.pop(); next; next = missing.pop()) {
      if (pace.isDue) await pace.rest()
      const { link, low, high } = next
      const isLeaf = link.depth === this.#scheme.depth
      if (!this.#cache.peek(link.ref)) {
        const stored = this.#db.get(nodeKey(link.ref))
        // The tree may have been undone during a rest. Whoever reads it next finds that out.
        if (!stored) continue
        if (isLeaf) this.#values.set(link.ref, stored)
        else this.#cache.set(link.ref, stored)
      }
      if (!isLeaf) descend(link, low, high)
    }
  }

  at(root: Link | null): Tree {
    return { scheme: this.#scheme, nodes: this, root }
  }

  edit(batch: Batch, nextRef: number): TreeEdit {
    return new TreeEdit(this, this.#cache, batch, nextRef)
  }
}

/** Updates that go into one batch. A later one can read the nodes of an earlier one. */
export class TreeEdit {
  readonly #store: TreeStore
  readonly #pace = new Pace()
  readonly #tree: Tree
  readonly #cache: BranchCache
  readonly #batch: Batch
  readonly #firstRef: number
  readonly #created: (Branch | Bytes)[] = []

  constructor(nodes: TreeStore, cache: BranchCache, batch: Batch, firstRef: number) {
    const fresh = (ref: number): unknown => this.#created[ref - firstRef]
    this.#store = nodes
    this.#tree = {
      ...nodes.at(null),
      nodes: {
        branch: (ref) => (ref < firstRef ? nodes.branch(ref) : (fresh(ref) as Branch)),
        value: (ref) => (ref < firstRef ? nodes.value(ref) : (fresh(ref) as Bytes)),
      },
    }
    this.#cache = cache
    this.#batch = batch
    this.#firstRef = firstRef
  }

  get nextRef(): number {
    return this.#firstRef + this.#created.length
  }

  at(root: Link | null): Tree {
    return { ...this.#tree, root }
  }

  async set(root: Link | null, leaves: readonly Change[]): Promise<{ root: Link | null; stale: number[] }> {
    const pace = this.#pace
    const keys = leaves.map((leaf) => leaf.key)
    await this.#store.warm(root, keys, pace)
    if (pace.isDue) await pace.rest()
    const update = updateTree(this.at(root), leaves, this.nextRef)
    for (const ref of update.stale) this.#cache.delete(ref)
    for (const node of update.created) {
      if (this.nextRef % 256 === 0 && pace.isDue) await pace.rest()
      if (node instanceof Uint8Array) {
        this.#batch.put(nodeKey(this.nextRef), node)
      } else {
        const encoded = node.left.bytes.subarray(node.left.at, node.right.end)
        this.#batch.put(nodeKey(this.nextRef), encoded)
        this.#cache.set(this.nextRef, encoded)
      }
      this.#created.push(node)
    }
    return update
  }
}

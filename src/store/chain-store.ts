import { join } from 'node:path'
import { type Bytes, equal, utf8 } from '../core/bytes.ts'
import { damaged, invariant, Refusal } from '../core/refusal.ts'
import type { Link } from '../core/sparse-tree/link.ts'
import { rootHash, type Tree } from '../core/sparse-tree/nodes.ts'
import { getValue } from '../core/sparse-tree/read.ts'
import type { Leaf } from '../core/sparse-tree/scheme.ts'
import { BEFORE_ALL_KEYS, type ChainView, entryOf, type Passing } from '../protocol/chain-view.ts'
import { openAfter } from '../protocol/epoch.ts'
import type { EpochBytes, ProvedEpoch } from '../protocol/proved-epoch.ts'
import { STATE_TREE } from '../protocol/state-tree.ts'
import { signalKey } from '../protocol/transition.ts'
import { Pace } from '../runtime/pace.ts'
import { CertificateStore } from './certificate-store.ts'
import { type Batch, Database, keyIn, lastNumberOf, type Records } from './database.ts'
import { deltasKey, EpochRecords, type Model } from './epoch-records.ts'
import { hasStore } from './level/open.ts'
import {
  EXTENT,
  type Extent,
  PARENT,
  type PartialSnapshot,
  SNAPSHOT,
  type StoredEntry,
  type Undo,
} from './records.ts'
import { NODE_TABLE, nodeKey, TreeStore } from './tree-store.ts'

export const CHAIN_FORMAT = { kind: 'joindag-chain', version: 2 }
/** The network of a node that has no network file but its own. */
export const SOLO = 'solo'

const NETWORK_KEY = keyIn('m', 'network')
const EXTENT_KEY = keyIn('m', 'extent')
const SNAPSHOT_KEY = keyIn('m', 'snapshot')
const PARENT_KEY = keyIn('m', 'parent')

/** Undoing or pruning more epochs than this takes several batches. The chain is valid after each of them. */
const EPOCHS_PER_BATCH = 16
const EMPTY_EPOCHS_PER_BATCH = 4096

export const chainPath = (dataDir: string): string => join(dataDir, 'chain')

const NO_EXTENT: Extent = { oldest: 0, end: 0, nextRef: 0 }
export const readExtent = (db: Records): Extent => db.read(EXTENT, EXTENT_KEY) ?? NO_EXTENT

/** The chain and its state at every retained epoch. Each change is one atomic, synced batch. */
export class ChainStore implements ChainView {
  readonly db: Database
  readonly certificates: CertificateStore
  readonly #nodes: TreeStore
  #extent: Extent
  #epochs: EpochRecords
  #head: StoredEntry | null

  constructor(db: Database) {
    this.db = db
    this.certificates = new CertificateStore(db, this)
    this.#nodes = new TreeStore(db, STATE_TREE)
    this.#extent = readExtent(db)
    this.#epochs = new EpochRecords(db, this.#extent.oldest)
    this.#head = this.#extent.end > 0 ? this.#epochs.entry(this.#extent.end - 1) : null
  }

  /** A store belongs to the first network that it is opened for. */
  static async open(
    dataDir: string,
    options: { network?: string; mustExist?: boolean } = {},
  ): Promise<ChainStore> {
    if (options.mustExist && !hasStore(chainPath(dataDir))) {
      throw new Refusal('NO_STORE', `${dataDir} holds no chain; give the --data-dir that a node has run on`)
    }
    const db = await Database.open(chainPath(dataDir), CHAIN_FORMAT)
    try {
      const store = new ChainStore(db)
      if (options.network !== undefined) await store.#bind(options.network)
      return store
    } catch (error) {
      await db.close()
      throw error
    }
  }

  async #bind(network: string): Promise<void> {
    const owner = this.db.get(NETWORK_KEY)?.toString()
    if (owner === undefined) return this.db.write((batch) => batch.put(NETWORK_KEY, utf8(network)))
    if (owner === network) return
    const problem = `${this.db.path} belongs to the network "${owner}", not "${network}"`
    throw new Refusal('WRONG_NETWORK', `${problem}; give that network's file, or another --data-dir`)
  }

  get head(): StoredEntry | null {
    return this.#head
  }

  get oldest(): number {
    return this.#extent.oldest
  }

  #holds(epoch: number): boolean {
    return epoch >= this.#extent.oldest && epoch < this.#extent.end
  }

  entry(epoch: number): StoredEntry | undefined {
    if (!this.#holds(epoch)) return undefined
    return epoch === this.#head?.epoch ? this.#head : this.#epochs.entry(epoch)
  }

  /** The transcript before the epoch at which a snapshot began the chain, which that epoch is verified against. */
  parentTranscript(epoch: number): Bytes | undefined {
    const parent = this.db.read(PARENT, PARENT_KEY)
    return parent?.epoch === epoch ? parent.transcript : undefined
  }

  entryFrom(epoch: number): StoredEntry | undefined {
    return this.entry(epoch)
  }

  epochBytes(epoch: number): EpochBytes | undefined {
    if (!this.#holds(epoch)) return undefined
    const bytes = this.#epochs.bytes(epoch)
    if (!bytes) throw damaged(`checkpoint ${epoch} is missing`)
    return bytes
  }

  /** A held epoch's deltas, without reading its checkpoint. */
  deltasOf(epoch: number): Bytes[] {
    return this.#epochs.deltas(epoch)
  }

  /** The latest epochs up to `last` that have deltas, newest first. */
  async busyEpochs(last: number, limit: number): Promise<number[]> {
    const keys = await this.db.keys({ gte: deltasKey(0), lte: deltasKey(last), limit, reverse: true })
    return keys.map(lastNumberOf).filter((epoch) => epoch >= this.oldest && epoch < this.#extent.end)
  }

  undoRecord(epoch: number): Undo {
    return this.#epochs.undo(epoch)
  }

  /** The state after a held epoch; before the first, it is empty. Read it before the store next changes. */
  stateAt(epoch = this.#extent.end - 1): Tree {
    invariant(epoch < 0 || this.#holds(epoch), 'a state is of a held epoch')
    return this.#nodes.at(this.entry(epoch)?.tree ?? null)
  }

  /** Readies the cache for reading these keys at the head. */
  warm(keys: readonly Bytes[]): Promise<void> {
    return this.#nodes.warm(this.#head?.tree ?? null, keys, new Pace(), { withValues: true })
  }

  /** Whether the chain includes the delta. Its SIG key says so even when its epoch is pruned. */
  includes(epoch: number, deltaId: Bytes): boolean {
    return getValue(this.stateAt(), signalKey(epoch, deltaId)) !== null
  }

  findDelta(id: Bytes): { epoch: number; bytes: Bytes } | undefined {
    return this.#epochs.findDelta(id)
  }

  /** The `aux`, `pos` or `endpoint` bytes that have this hash. */
  original(hash: Bytes): Bytes | undefined {
    return this.#epochs.original(hash)
  }

  /** Adds consecutive epochs. Held epochs from the first of them on are undone. */
  async commit(
    epochs: readonly ProvedEpoch[],
    nowMs: number,
    passings: readonly Passing[] = [],
  ): Promise<void> {
    const from = epochs[0]!.epoch
    if (!this.#head) await this.#discardSnapshot()
    await this.#undoToNear(from)
    await this.db.write((batch) => {
      for (const passing of passings) this.#epochs.putPassing(batch, passing)
      return this.#advance(batch, from, epochs, nowMs)
    })
  }

  /** Undoes the held epochs from `from` on. */
  async rewind(from: number): Promise<void> {
    await this.#undoToNear(from)
    await this.db.write((batch) => this.#advance(batch, from, [], 0))
  }

  /** Whether no epoch after `before`, up to `last`, has a delta. */
  #areEmpty(before: number, last: number): boolean {
    return this.entry(before)?.totalWork === this.entry(last)?.totalWork
  }

  /** Undoes epochs until one more batch would reach `from`. */
  async #undoToNear(from: number): Promise<void> {
    while (this.#extent.end - from > EPOCHS_PER_BATCH) {
      const { end } = this.#extent
      const far = Math.max(from + 1, end - EMPTY_EPOCHS_PER_BATCH)
      const areEmpty = this.#areEmpty(far - 1, end - 1)
      await this.db.write((batch) => this.#advance(batch, areEmpty ? far : end - EPOCHS_PER_BATCH, [], 0))
    }
  }

  async #advance(
    batch: Batch,
    from: number,
    epochs: readonly ProvedEpoch[],
    nowMs: number,
  ): Promise<() => void> {
    const pace = new Pace()
    let head = this.entry(from - 1) ?? null
    for (let epoch = from; epoch < this.#extent.end; epoch++) {
      if (pace.isDue) await pace.rest()
      const { firstRef, endRef } = this.#epochs.forget(batch, epoch)
      for (let ref = firstRef; ref < endRef; ref++) batch.delete(nodeKey(ref))
    }
    const edit = this.#nodes.edit(batch, this.#extent.nextRef)
    let model: Model | undefined =
      head && epochs[0]?.changes.length === 0 ? this.#epochs.modelFor(from - 1) : undefined
    for (const proved of epochs) {
      invariant(equal(proved.prevTranscript, openAfter(head).prevTranscript), 'an epoch follows its parent')
      const firstRef = edit.nextRef
      const before: Link | null = head?.tree ?? null
      const { root: tree, stale } =
        proved.changes.length > 0 ? await edit.set(before, proved.changes) : { root: before, stale: [] }
      if (!equal(rootHash(this.#nodes.at(tree)), proved.root)) {
        throw damaged(`its tree does not reach the proved root of epoch ${proved.epoch}`)
      }
      head = Object.assign(entryOf(proved, (head?.totalWork ?? 0n) + proved.work, nowMs), { tree })
      model = this.#epochs.put(batch, head, proved, { firstRef, endRef: edit.nextRef, stale }, model)
    }
    return this.#setExtent(batch, { end: from + epochs.length, nextRef: edit.nextRef }, head)
  }

  #setExtent(batch: Batch, change: Partial<Extent>, head = this.#head): () => void {
    const extent = { ...this.#extent, ...change }
    batch.put(EXTENT_KEY, EXTENT.encode(extent))
    return () => {
      this.#extent = extent
      this.#epochs = new EpochRecords(this.db, extent.oldest)
      this.#head = head
    }
  }

  /** Swaps a checkpoint for another builder's with the same transcript, which undoes nothing (J11). */
  replace(proved: ProvedEpoch): Promise<void> {
    return this.db.write((batch) => {
      const held = this.entry(proved.epoch)
      invariant(held && equal(held.transcript, proved.transcript), 'a replacement has the same transcript')
      const entry = { ...held, ...entryOf(proved, held.totalWork, held.heldSinceMs) }
      this.#epochs.reseal(batch, entry, proved.checkpoint)
      return this.#setExtent(batch, {}, held === this.#head ? entry : this.#head)
    })
  }

  /** Forgets up to a batch of the epochs before `keepFrom`, and the tree nodes that only they used. */
  prune(keepFrom: number): Promise<void> {
    return this.db.write(async (batch) => {
      const pace = new Pace()
      const { oldest, end } = this.#extent
      const far = Math.max(oldest, Math.min(keepFrom, end - 1, oldest + EMPTY_EPOCHS_PER_BATCH))
      const kept = this.#areEmpty(oldest, far) ? far : Math.min(far, oldest + EPOCHS_PER_BATCH)
      for (let epoch = oldest; epoch < kept; epoch++) {
        if (pace.isDue) await pace.rest()
        this.#epochs.forget(batch, epoch)
        for (const ref of this.undoRecord(epoch + 1).stale) batch.delete(nodeKey(ref))
      }
      this.#epochs.makeWhole(batch, kept)
      return this.#setExtent(batch, { oldest: kept })
    })
  }

  #snapshot(root: Bytes): PartialSnapshot | undefined {
    const partial = this.db.read(SNAPSHOT, SNAPSHOT_KEY)
    return partial && equal(partial.root, root) ? partial : undefined
  }

  /** The last key that a snapshot of the state `root` has reached. */
  snapshotPosition(root: Bytes): Bytes {
    return this.#snapshot(root)?.after ?? BEFORE_ALL_KEYS
  }

  /** Adds the next leaves of the state `root` to a store that holds no chain. */
  async addToSnapshot(root: Bytes, leaves: readonly Leaf[]): Promise<void> {
    invariant(!this.#head, 'a snapshot goes into an empty store')
    if (!this.#snapshot(root)) await this.#discardSnapshot()
    await this.db.write(async (batch) => {
      const edit = this.#nodes.edit(batch, this.#extent.nextRef)
      const { root: tree, stale } = await edit.set(this.#snapshot(root)?.tree ?? null, leaves)
      for (const ref of stale) batch.delete(nodeKey(ref))
      const after = leaves.at(-1)?.key ?? this.snapshotPosition(root)
      batch.put(SNAPSHOT_KEY, SNAPSHOT.encode({ root, after, tree }))
      return this.#setExtent(batch, { nextRef: edit.nextRef })
    })
  }

  /** Makes a complete snapshot the state of `base`, and `base` the chain's only epoch. */
  finishSnapshot(base: ProvedEpoch, nowMs: number): Promise<void> {
    return this.db.write((batch) => {
      const tree = this.#snapshot(base.root)?.tree ?? null
      if (!equal(rootHash(this.#nodes.at(tree)), base.root))
        throw damaged('the snapshot does not reach its root')
      const head = { ...entryOf(base, 0n, nowMs), tree }
      this.#epochs.put(batch, head, base, { firstRef: 0, endRef: this.#extent.nextRef, stale: [] })
      batch.put(PARENT_KEY, PARENT.encode({ epoch: base.epoch, transcript: base.prevTranscript }))
      batch.delete(SNAPSHOT_KEY)
      return this.#setExtent(batch, { oldest: base.epoch, end: base.epoch + 1 }, head)
    })
  }

  async #discardSnapshot(): Promise<void> {
    if (!this.db.get(SNAPSHOT_KEY)) return
    // Clearing the nodes is not atomic. Mark the snapshot as empty first, so that after a crash it is not resumed.
    const nothing = { root: STATE_TREE.empty, after: BEFORE_ALL_KEYS, tree: null }
    await this.db.write((batch) => batch.put(SNAPSHOT_KEY, SNAPSHOT.encode(nothing)))
    await this.db.clear(NODE_TABLE)
    await this.db.write((batch) => batch.delete(SNAPSHOT_KEY))
  }

  close(): Promise<void> {
    return this.db.close()
  }
}

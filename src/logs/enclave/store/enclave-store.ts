import '../../../runtime/polyfill.ts'
import type { Bytes } from '../../../core/bytes.ts'
import { NO_BYTES } from '../../../core/bytes.ts'
import { RecentMap } from '../../../runtime/recent-map.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { Database, keyIn, LAST_IN_KEY, lastNumberOf } from '../../../store/database.ts'
import { type Restored, restoredMark, unmarkRestored } from '../../../store/restored.ts'
import { TreeStore } from '../../../store/tree-store.ts'
import type { Identity } from '../rules/identity.ts'
import { type Manifest, readManifest } from '../rules/manifest.ts'
import { ENCLAVE_TREE } from '../rules/state-tree.ts'
import { EnclaveLog, type LogSource } from './enclave-log.ts'
import { type Due, KEY, readDue, TABLE } from './keys.ts'
import { HEAD, type Head, SCRUB, TOTALS, type Totals } from './records.ts'
import { type Changes, notFound, StoreEdit } from './store-edit.ts'

export const ENCLAVE_FORMAT = { kind: 'joindag-enclaves', version: 2, fileBytes: 16 * 2 ** 20 }
const CACHED_ENCLAVES = 4096
/** Longer Manifests are rare and take more memory, so they have a small cache of their own. */
const SHORT_MANIFEST = 16_384
const DUE_AT_ONCE = 1000

/** Any number of enclaves in one LevelDB. A read sees only what is synced to disk. */
export class EnclaveStore {
  readonly db: Database
  /** This node's key. It signs the heads of the enclaves that it sequences. */
  readonly signer: Identity
  /** The node's own time. It differs from the machine's while a jump of that clock is in doubt. */
  readonly now: () => number
  readonly #queueLength: number
  readonly #trees: TreeStore
  readonly #source: LogSource
  readonly #logs = new RecentMap<Hex, EnclaveLog>(CACHED_ENCLAVES)
  readonly #manifests = {
    short: new RecentMap<Hex, Manifest>(CACHED_ENCLAVES),
    long: new RecentMap<Hex, Manifest>(32),
  }
  readonly #growing = new Set<Hex>()
  readonly #listeners = new Set<(changes: Changes) => void>()
  readonly #released = Promise.withResolvers<void>()
  #restored: Restored | undefined
  #totals: Totals

  constructor(db: Database, signer: Identity, queueLength: number, now = (): number => Date.now()) {
    this.db = db
    this.now = now
    this.#restored = restoredMark(db)
    if (!this.#restored) this.#released.resolve()
    this.signer = signer
    this.#queueLength = queueLength
    this.#trees = new TreeStore(db, ENCLAVE_TREE)
    this.#totals = db.read(TOTALS, KEY.totals) ?? { enclaves: 0, queues: 0, nextRef: 0 }
    this.#source = {
      get: (key): Bytes | undefined => db.get(key),
      tree: (root) => this.#trees.at(root),
      manifest: (log) => this.#manifestOf(log),
      erasedByMs: () => this.erasedByMs,
    }
  }

  /** Each push queue keeps its last `queueLength` batches. */
  static async open(
    path: string,
    signer: Identity,
    queueLength = 1,
    now?: () => number,
  ): Promise<EnclaveStore> {
    const db = await Database.open(path, ENCLAVE_FORMAT)
    try {
      return new EnclaveStore(db, signer, queueLength, now)
    } catch (error) {
      await db.close()
      throw error
    }
  }

  /** A working copy of a log that is elsewhere too. If it is damaged, it starts again from nothing. */
  static async openCopy(path: string, signer: Identity): Promise<EnclaveStore> {
    return new EnclaveStore(await Database.open(path, ENCLAVE_FORMAT, { isDisposable: true }), signer, 1)
  }

  /** Erasing cannot be undone, so it waits for the slower of the two clocks. */
  get erasedByMs(): number {
    return Math.min(this.now(), Date.now())
  }

  /** While it is set, only enclaves that have caught up are signed. */
  get restored(): Restored | undefined {
    return this.#restored
  }

  /** Settles once the store is not, or is no longer, marked as restored. */
  get released(): Promise<void> {
    return this.#released.promise
  }

  isHeld(id: Hex): boolean {
    return this.#restored !== undefined && !this.db.get(KEY.caughtUp(id))
  }

  /** Lets one held enclave sign again, or with no id, all of them and any new one. */
  async release(only?: Hex): Promise<void> {
    if (!this.#restored) return
    const ids = only ? [only] : []
    if (!only) for await (const { id } of this.heads()) if (this.sequences(id)) ids.push(id)
    const fill = (edit: StoreEdit): void => {
      for (const id of ids) edit.log(id).touch()
      if (only) edit.put(KEY.caughtUp(only), NO_BYTES)
      else unmarkRestored(edit.batch)
    }
    await this.write(fill, { releases: only ?? 'all' })
    if (only) return
    await this.db.clear(TABLE.caughtUp)
    this.#released.resolve()
  }

  #manifestOf(log: EnclaveLog): Manifest {
    const { short, long } = this.#manifests
    const known = short.get(log.head.id) ?? long.get(log.head.id)
    if (known) return known
    const event = log.event(0)
    const manifest = readManifest(event)
    ;(event.content!.length > SHORT_MANIFEST ? long : short).set(log.head.id, manifest)
    return manifest
  }

  #remember(head: Head): EnclaveLog {
    const log = new EnclaveLog(this.#source, head)
    this.#logs.set(head.id, log)
    return log
  }

  get totals(): Readonly<Totals> {
    return this.#totals
  }

  find(id: Hex): EnclaveLog | undefined {
    const known = this.#logs.get(id)
    if (known) return known
    const head = this.db.read(HEAD, KEY.head(id))
    return head && this.#remember(head)
  }

  log(id: Hex): EnclaveLog {
    const log = this.find(id)
    if (!log) throw notFound(id)
    return log
  }

  /** Whether this node is the enclave's sequencer. */
  sequences(id: Hex): boolean {
    return this.find(id)?.head.sequencer === this.signer.publicKey
  }

  async *heads(): AsyncGenerator<Head> {
    for await (const [, stored] of this.db.entries(TABLE.heads)) yield HEAD.decode(stored)
  }

  /** Returns a function that ends the subscription. */
  onChange(listener: (changes: Changes) => void): () => void {
    this.#listeners.add(listener)
    return () => this.#listeners.delete(listener)
  }

  /** Runs `fill` after earlier writes, and returns its result once the batch is synced. If it throws, nothing is written. */
  async write<T>(fill: (edit: StoreEdit) => T | Promise<T>, { releases = '' } = {}): Promise<T> {
    let result: T
    await this.db.write(async (batch) => {
      const trees = this.#trees.edit(batch, this.#totals.nextRef)
      const edit = new StoreEdit(this.db, batch, {
        signer: this.signer,
        trees,
        totals: this.#totals,
        queueLength: this.#queueLength,
        growing: this.#growing,
        nowMs: this.now(),
        isHeld: (id) => releases !== 'all' && releases !== id && this.isHeld(id),
        find: (id) => this.find(id),
      })
      try {
        result = await fill(edit)
        const changes = await edit.finish()
        return () => {
          this.#totals = edit.totals
          if (releases === 'all') this.#restored = undefined
          for (const head of changes.heads) this.#remember(head)
          for (const listener of this.#listeners) listener(changes)
        }
      } finally {
        // Never reuse these refs, even if the batch is dropped: the tree's cache may hold them.
        this.#totals.nextRef = trees.nextRef
      }
    })
    return result!
  }

  /** Stops the queue's last batch from growing, so that all its readers see the same one. Call it between writes. */
  freeze(queue: Hex): void {
    this.#growing.delete(queue)
  }

  /** Erases expired content. Returns when there is next such work. */
  async settleDue(): Promise<number> {
    const lte = KEY.due(LAST_IN_KEY, 'ff'.repeat(32), LAST_IN_KEY)
    const earliest = async (limit: number): Promise<Due[]> =>
      (await this.db.keys({ gte: keyIn(TABLE.due), lte, limit })).map(readDue)
    for (;;) {
      const [first] = await earliest(1)
      if (!first || first.atMs > this.erasedByMs) return first?.atMs ?? Infinity
      await this.write(async (edit) => {
        for (const { atMs, id, seq } of await earliest(DUE_AT_ONCE)) {
          if (atMs > this.erasedByMs) break
          await edit.pace.turn()
          edit.log(id).settle(atMs, seq)
        }
      })
    }
  }

  /** LevelDB keeps a deleted value until it rewrites the file. This makes it do so for erased content. */
  async scrub(): Promise<void> {
    const ranges: [Buffer, Buffer][] = []
    for await (const entry of this.db.entries(TABLE.scrubs)) ranges.push(entry)
    for (const [key, stored] of ranges) {
      const number = lastNumberOf(key)
      const [first, last] = SCRUB.decode(stored)
      if (!(await this.db.scrub(KEY.content(number, first), KEY.content(number, last)))) return
      await this.db.write((batch) => this.db.get(key)?.equals(stored) && batch.delete(key))
    }
  }

  close(): Promise<void> {
    return this.db.close()
  }
}

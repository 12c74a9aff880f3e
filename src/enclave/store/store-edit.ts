import { type Bytes, NO_BYTES } from '../../core/bytes.ts'
import type { Hex } from '../../core/shapes.ts'
import type { Batch, Database } from '../../store/database.ts'
import { Overlay } from '../../store/overlay.ts'
import type { TreeEdit } from '../../store/tree-store.ts'
import type { Commit } from '../rules/commit.ts'
import { EncError } from '../rules/errors.ts'
import type { Identity } from '../rules/identity.ts'
import { type Manifest, readManifest } from '../rules/manifest.ts'
import type { EnclaveLog } from './enclave-log.ts'
import { KEY } from './keys.ts'
import { LogEdit } from './log-edit.ts'
import { QueueEdit } from './push-queues.ts'
import { type Head, TOTALS, type Totals } from './records.ts'

export interface EditSetup {
  signer: Identity
  trees: TreeEdit
  totals: Totals
  queueLength: number
  growing: Set<Hex>
  find(id: Hex): EnclaveLog | undefined
}

/** What a batch changed, once it is on disk. */
export interface Changes {
  heads: Head[]
  queues: Hex[]
  /** The earliest time for which it left work. */
  dueMs: number
}

export const notFound = (id: Hex): EncError =>
  new EncError('ENCLAVE_NOT_FOUND', `this node does not host enclave ${id}`)

/** One atomic batch, over any number of enclaves. */
export class StoreEdit extends Overlay {
  readonly nowMs = Date.now()
  readonly signer: Identity
  readonly trees: TreeEdit
  readonly totals: Totals
  readonly queues: QueueEdit
  readonly #find: EditSetup['find']
  readonly #logs = new Map<Hex, LogEdit>()
  #dueMs = Infinity

  constructor(db: Database, batch: Batch, setup: EditSetup) {
    super(db, batch)
    this.signer = setup.signer
    this.trees = setup.trees
    this.totals = { ...setup.totals }
    this.queues = new QueueEdit(this, setup.queueLength, setup.growing)
    this.#find = setup.find
  }

  #edit(head: Head, manifest: () => Manifest): LogEdit {
    const source = {
      get: (key: Buffer): Bytes | undefined => this.get(key),
      tree: this.trees.at.bind(this.trees),
      manifest,
    }
    return new LogEdit(this, source, head)
  }

  has(id: Hex): boolean {
    return this.#logs.has(id) || this.#find(id) !== undefined
  }

  log(id: Hex): LogEdit {
    const known = this.#logs.get(id)
    if (known) return known
    const stored = this.#find(id)
    if (!stored) throw notFound(id)
    const edit = this.#edit({ ...stored.head }, () => stored.manifest)
    this.#logs.set(id, edit)
    return edit
  }

  /** Runs `work` on the commit's enclave. A Manifest starts one under `sequencer`, which is kept if `work` succeeds. */
  async on<T>(commit: Commit, sequencer: Hex, work: (edit: LogEdit) => Promise<T>): Promise<T> {
    const id = commit.enclave
    if (commit.type !== 'Manifest' || this.has(id)) return work(this.log(id))
    const manifest = readManifest(commit)
    const zeros = {
      pausedAt: 0,
      nextSeq: 0,
      timestamp: 0,
      notBefore: 0,
      bundles: 0,
      openSeq: 0,
      closesAt: 0,
      sealedRef: 0,
      unexplained: 0,
    }
    const edit = this.#edit(
      {
        ...zeros,
        id,
        number: this.totals.enclaves,
        sequencer,
        former: null,
        phase: 'active',
        tree: null,
        signed: null,
      },
      () => manifest,
    )
    const result = await work(edit)
    this.totals.enclaves++
    this.#logs.set(id, edit)
    return result
  }

  setDue(atMs: number, id: Hex, seq: number): void {
    this.batch.put(KEY.due(atMs, id, seq), NO_BYTES)
    this.#dueMs = Math.min(this.#dueMs, atMs)
  }

  async finish(): Promise<Changes> {
    const heads: Head[] = []
    for (const edit of this.#logs.values()) {
      await this.pace.turn()
      const head = await edit.finish()
      if (head) heads.push(head)
    }
    const queues = this.queues.finish()
    this.totals.nextRef = this.trees.nextRef
    this.put(KEY.totals, TOTALS.encode(this.totals))
    return { heads, queues, dueMs: this.#dueMs }
  }
}

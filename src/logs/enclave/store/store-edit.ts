import type { Hex } from '../../../runtime/shapes.ts'
import type { Batch, Database } from '../../../store/database.ts'
import type { Commit } from '../rules/commit.ts'
import { EncError } from '../rules/errors.ts'
import { type Manifest, readManifest } from '../rules/manifest.ts'
import { BatchEdit, type BatchSetup } from './batch-edit.ts'
import type { EnclaveLog } from './enclave-log.ts'
import { KEY } from './keys.ts'
import { LogEdit } from './log-edit.ts'
import { HEAD_NUMBERS, type Head, TOTALS } from './records.ts'

interface EditSetup extends BatchSetup {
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
export class StoreEdit extends BatchEdit {
  readonly #find: EditSetup['find']
  readonly #logs = new Map<Hex, LogEdit>()

  constructor(db: Database, batch: Batch, setup: EditSetup) {
    super(db, batch, setup)
    this.#find = setup.find
  }

  #edit(head: Head, manifest: () => Manifest): LogEdit {
    const tree = this.trees.at.bind(this.trees)
    return new LogEdit(
      this,
      { get: (key) => this.get(key), tree, manifest, erasedByMs: () => this.nowMs },
      head,
    )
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
    const zeros = Object.fromEntries(HEAD_NUMBERS.map((name) => [name, 0]))
    const start = { ...zeros, former: null, phase: 'active', tree: null, signed: null }
    const edit = this.#edit({ ...start, id, number: this.totals.enclaves, sequencer } as Head, () => manifest)
    const result = await work(edit)
    this.totals.enclaves++
    this.#logs.set(id, edit)
    return result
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
    return { heads, queues, dueMs: this.dueMs }
  }
}

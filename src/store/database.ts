import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { Level } from 'level'
import { type Bytes, utf8 } from '../core/bytes.ts'
import { codeOf, messageOf, Refusal } from '../core/refusal.ts'
import { Turns } from '../runtime/turns.ts'
import { damaged, type Layout } from './records.ts'

type Db = Level<Buffer, Buffer> & {
  getSync(key: Buffer, options?: object): Buffer | undefined
  compactRange(start: Buffer, end: Buffer): Promise<void>
}

/** What kind of store this is, and its newest layout. A new version needs a migration, and a new frozen sample. */
export interface Format {
  kind: string
  version: number
  /** The size of LevelDB's files. It keeps few of them open, so a store with scattered reads needs large ones. */
  fileBytes?: number
}

export interface Batch {
  put(key: Buffer, value: Bytes): void
  delete(key: Buffer): void
}

/** A key: a table's letter, then names, raw bytes, or numbers in six big-endian bytes so that they sort. */
export function keyIn(table: string, ...ids: (string | Bytes | number)[]): Buffer {
  const parts = ids.map((id) => (typeof id === 'string' ? utf8(id) : id))
  const lengthOf = (part: Bytes | number): number => (typeof part === 'number' ? 6 : part.length)
  const key = Buffer.allocUnsafe(parts.reduce((length: number, part) => length + lengthOf(part), 1))
  key[0] = table.charCodeAt(0)
  let at = 1
  for (const part of parts) {
    if (typeof part === 'number') key.writeUIntBE(part, at, 6)
    else key.set(part, at)
    at += lengthOf(part)
  }
  return key
}

/** The largest number that a key can hold. */
export const LAST_IN_KEY = 2 ** 48 - 1

/** The number that ends a key. */
export const lastNumberOf = (key: Buffer): number => key.readUIntBE(key.length - 6, 6)

function rangeOf(table: string): { gte: Buffer; lt: Buffer } {
  return { gte: Buffer.from(table), lt: Buffer.of(table.charCodeAt(0) + 1) }
}

const FORMAT_KEY = keyIn('m', 'format')

/** Sorts before every real key, so compacting it rewrites nothing. */
const NO_KEY = Buffer.of(0)
/** How long a scrub waits for open scans. */
const SCAN_WAIT_MS = 1000

const asBuffer = (bytes: Bytes): Buffer => (Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes))

function explainOpen(path: string, error: unknown): Refusal {
  const cause = (error as Error).cause ?? error
  if (codeOf(cause) === 'LEVEL_LOCKED') {
    return new Refusal(
      'STORE_LOCKED',
      `${path} is locked by another process; stop that one, or use another --data-dir`,
    )
  }
  return new Refusal('STORE_UNREADABLE', `cannot open ${path}: ${messageOf(cause)}`, { cause })
}

/** LevelDB with this project's habits: a format version, synchronous reads, and one synced batch at a time. */
export class Database {
  readonly path: string
  readonly #db: Db
  readonly #turns = new Turns()
  #failure: Refusal | undefined
  readonly #scans = new Set<object>()
  /**
   * While a batch is being written, reads use this snapshot from before it. They then agree with the caller's in-
   * memory fields, which change only once the batch is on disk.
   */
  #frozen: object | undefined

  private constructor(path: string, db: Db) {
    this.path = path
    this.#db = db
  }

  static exists(path: string): boolean {
    return existsSync(join(path, 'CURRENT'))
  }

  /** With `mustExist`, a folder that holds no store is refused. LevelDB would otherwise start a new one over it. */
  static async open(path: string, format: Format, { mustExist = false } = {}): Promise<Database> {
    if (mustExist && !Database.exists(path)) throw damaged(`${path} has lost its CURRENT file`)
    const db = new Level<Buffer, Buffer>(path, {
      keyEncoding: 'buffer',
      valueEncoding: 'buffer',
      // Nearly every byte is part of a hash or a signature, which do not compress.
      compression: false,
      cacheSize: 16 * 2 ** 20,
      writeBufferSize: 8 * 2 ** 20,
      // LevelDB maps each open table into memory, so this bounds memory as well as handles.
      maxOpenFiles: 74,
      maxFileSize: format.fileBytes ?? 2 * 2 ** 20,
    }) as Db
    await db.open().catch((error: unknown) => {
      throw explainOpen(path, error)
    })
    const database = new Database(path, db)
    try {
      await database.#checkFormat(format, mustExist)
    } catch (error) {
      await db.close()
      throw error
    }
    return database
  }

  async #checkFormat({ kind, version }: Format, mustExist: boolean): Promise<void> {
    const stored = this.get(FORMAT_KEY)?.toString()
    if (stored === undefined && (await this.#db.keys({ limit: 1 }).all()).length === 0) {
      if (mustExist) throw damaged(`${this.path} is empty`)
      return this.write((batch) => batch.put(FORMAT_KEY, utf8(`${kind}/${version}`)))
    }
    const [storedKind, storedVersion] = stored?.split('/') ?? []
    if (storedKind !== kind) {
      throw new Refusal('STORE_FOREIGN', `${this.path} is not a ${kind} store; use another --data-dir`)
    }
    if (Number(storedVersion) !== version) {
      const problem = `${this.path} has format ${storedVersion}, and this joindag reads up to ${version}`
      throw new Refusal('STORE_TOO_NEW', `${problem}; upgrade joindag`)
    }
  }

  get(key: Buffer): Buffer | undefined {
    return this.#db.getSync(key, this.#frozen)
  }

  read<T>(layout: Layout<T>, key: Buffer): T | undefined {
    const stored = this.get(key)
    return stored && layout.decode(stored)
  }

  /** One table, or the whole database, in key order and as it is at this moment. */
  entries(table?: string): AsyncIterable<[Buffer, Buffer]> {
    return this.#scan({ ...(table && rangeOf(table)), highWaterMarkBytes: 2 ** 18 })
  }

  /** The entries from `gte` to `lte`, as they are at this moment. */
  range(gte: Buffer, lte: Buffer): AsyncIterable<[Buffer, Buffer]> {
    return this.#scan({ gte, lte })
  }

  #scan(options: object): AsyncIterable<[Buffer, Buffer]> {
    const entries = this.#db.iterator(options)
    this.#scans.add(entries)
    return this.#counted(entries)
  }

  async *#counted(entries: AsyncIterable<[Buffer, Buffer]>): AsyncIterable<[Buffer, Buffer]> {
    try {
      yield* entries
    } finally {
      this.#scans.delete(entries)
    }
  }

  /** Up to `limit` keys from `gte` to `lte`. They may include those of a batch that is on disk but not yet reported. */
  keys(range: { gte: Buffer; lte: Buffer; limit: number; reverse?: boolean }): Promise<Buffer[]> {
    const keys = this.#db.keys(range)
    this.#scans.add(keys)
    return keys.all().finally(() => this.#scans.delete(keys))
  }

  /**
   * Waits briefly for the scans that are open now to end. Later scans are ignored, or a busy store would never
   * pass.
   */
  async #scansEnd(): Promise<boolean> {
    const [open, untilMs] = [[...this.#scans], Date.now() + SCAN_WAIT_MS]
    for (; open.some((scan) => this.#scans.has(scan)); await sleep(10)) if (Date.now() > untilMs) return false
    return true
  }

  /**
   * Takes the deleted values from `first` to `last` off the disk. Those two keys must be among the deleted.
   * False while a long scan is open, such as a backup's: LevelDB keeps whatever that might still read.
   */
  async scrub(first: Buffer, last: Buffer): Promise<boolean> {
    if (!(await this.#scansEnd())) return false
    await this.#db.compactRange(first, last)
    // A value and its deletion may share a file at LevelDB's lowest level, which is rewritten only when another
    // file is merged into it. Deleting both ends of the range again forces that merge.
    await this.write((batch) => [first, last].map(batch.delete))
    await this.#db.compactRange(first, last)
    // A scan that began meanwhile holds the old files, and LevelDB removes them only as a compaction ends.
    if (!(await this.#scansEnd())) return false
    await this.#db.compactRange(NO_KEY, NO_KEY)
    return true
  }

  /** Runs `work` after the writes asked for so far, and before any later one. */
  between(work: () => unknown): Promise<void> {
    return this.#turns.take(async () => void (await work()))
  }

  /** Empties a table of any size. It is not atomic. */
  clear(table: string): Promise<void> {
    return this.#db.clear(rangeOf(table))
  }

  /**
   * Runs `fill` when earlier writes are done, and writes its batch atomically and durably. It may be async. A function that it
   * returns runs at the instant the batch becomes visible. After one failed write, none is tried again.
   */
  write(fill: (batch: Batch) => unknown): Promise<void> {
    return this.between(() => this.#write(fill))
  }

  async #write(fill: (batch: Batch) => unknown): Promise<void> {
    if (this.#failure) throw this.#failure
    const batch = this.#db.batch()
    const snapshot = this.#db.snapshot()
    try {
      const afterwards = await fill({
        put: (key, value) => batch.put(key, asBuffer(value)),
        delete: (key) => batch.del(key),
      })
      this.#frozen = { snapshot, keyEncoding: 'buffer', valueEncoding: 'buffer' }
      await batch.write({ sync: true }).catch((cause: unknown) => {
        const cure = 'nothing stored is lost; free space or mend the disk, and start again'
        this.#failure = new Refusal(
          'STORE_WRITE_FAILED',
          `cannot write to ${this.path}: ${messageOf(cause)}; ${cure}`,
          { cause },
        )
        throw this.#failure
      })
      this.#frozen = undefined
      if (typeof afterwards === 'function') afterwards()
    } finally {
      this.#frozen = undefined
      await Promise.all([snapshot.close(), batch.close()])
    }
  }

  async close(): Promise<void> {
    await this.#turns.idle()
    await this.#db.close()
  }
}

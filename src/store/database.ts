import { setTimeout as sleep } from 'node:timers/promises'
import { type Bytes, utf8 } from '../core/bytes.ts'
import { codeOf, damaged, messageOf, Refusal } from '../core/refusal.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import { Turns } from '../runtime/turns.ts'
import { withChecksum, withoutChecksum } from './level/checksum.ts'
import { patrol } from './level/inspect.ts'
import { explainLevelError, type LevelDb, openLevel, removeStore, type Tuning } from './level/open.ts'
import { readMark, Watermark } from './level/watermark.ts'
import type { Layout } from './records.ts'

/** What kind of store this is, and its newest layout. A new version needs a migration, and a new frozen sample. */
export interface Format extends Tuning {
  kind: string
  version: number
}

export interface Batch {
  put(key: Buffer, value: Bytes): void
  delete(key: Buffer): void
}

/** A store, or one instant of it, to read. */
export type Records = Pick<Database, 'get' | 'read' | 'hasChecksums'>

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

/** It alone has no checksum, so that every release can read it. */
export const FORMAT_KEY = keyIn('m', 'format')
export const isFormatKey = (key: Bytes): boolean => key[0] === FORMAT_KEY[0] && FORMAT_KEY.equals(key)
/** Present while an upgrade is under way: the records up to this key have their checksums. */
export const UPGRADE_KEY = keyIn('m', 'upgrade')
export const FIRST_WITH_CHECKSUMS = 2
/** How much goes into one batch when a whole store is rewritten. */
export const BULK = { records: 16_384, bytes: 2 ** 20 }

/** Sorts before every real key, so compacting it rewrites nothing. */
const NO_KEY = Buffer.of(0)
/** How long a scrub waits for open scans. */
const SCAN_WAIT_MS = 1000

const asBuffer = (bytes: Bytes): Buffer => (Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes))

/** LevelDB with this project's habits: a format version, a checksum on each record, synchronous reads, and one synced batch at a time. */
export class Database {
  readonly path: string
  readonly #db: LevelDb
  readonly #format: Format
  readonly #watermark: Watermark
  #hasChecksums = false
  readonly #turns = new Turns()
  #failure: Refusal | undefined
  readonly #scans = new Set<object>()
  /**
   * While a batch is being written, reads use this snapshot from before it. They then agree with the caller's in-
   * memory fields, which change only once the batch is on disk.
   */
  #frozen: object | undefined

  private constructor(path: string, db: LevelDb, format: Format) {
    this.path = path
    this.#db = db
    this.#format = format
    this.#watermark = new Watermark(path)
  }

  /** Makes a store where there has never been one. One that `isDisposable` is also made anew if it is damaged. */
  static async open(path: string, format: Format, { isDisposable = false } = {}): Promise<Database> {
    let database: Database | undefined
    try {
      const { db, isNew } = await openLevel(path, format)
      database = new Database(path, db, format)
      await database.#readFormat(isNew)
      return database
    } catch (error) {
      await database?.close()
      if (!isDisposable || codeOf(error) !== 'STORE_DAMAGED') throw error
      await removeStore(path)
      return Database.open(path, format)
    }
  }

  async #readFormat(isNew: boolean): Promise<void> {
    const { kind, version } = this.#format
    const stored = this.get(FORMAT_KEY)?.toString()
    if (stored === undefined && (await this.#db.keys({ limit: 1 }).all()).length === 0) {
      if (!isNew) throw damaged(`${this.path} has lost its records`)
      this.#hasChecksums = version >= FIRST_WITH_CHECKSUMS
      return this.write((batch) => batch.put(FORMAT_KEY, utf8(`${kind}/${version}`)))
    }
    const [storedKind, storedVersion] = stored?.split('/') ?? []
    if (stored === undefined && readMark(this.path)) throw damaged(`${this.path} has lost its format record`)
    if (storedKind !== kind) {
      throw new Refusal('STORE_FOREIGN', `${this.path} is not a ${kind} store; use another --data-dir`)
    }
    if (!(Number(storedVersion) <= version)) {
      const problem = `${this.path} has format ${storedVersion}, and this joindag reads up to ${version}`
      throw new Refusal('STORE_TOO_NEW', `${problem}; upgrade joindag`)
    }
    this.#hasChecksums = Number(storedVersion) >= FIRST_WITH_CHECKSUMS
    await this.#finishUpgrade()
  }

  /** False for a store of version 1. That can be read and written as it is, until it is upgraded. */
  get hasChecksums(): boolean {
    return this.#hasChecksums
  }

  /** Gives each record of a version 1 store its checksum. Call it before the store is put to use. */
  async upgrade(): Promise<void> {
    if (this.#hasChecksums) return
    await patrol(this.path)
    this.#hasChecksums = true
    await this.write((batch) => {
      batch.put(FORMAT_KEY, utf8(`${this.#format.kind}/${FIRST_WITH_CHECKSUMS}`))
      batch.put(UPGRADE_KEY, NO_KEY)
    })
    await this.#finishUpgrade()
  }

  /** Each batch also stores the last key that it reached, so after a crash the next opening goes on from there. */
  async #finishUpgrade(): Promise<void> {
    for (let gt = this.get(UPGRADE_KEY); gt; gt = this.get(UPGRADE_KEY)) {
      const range = { gt, highWaterMarkBytes: BULK.bytes }
      const iterator = this.#db.iterator(range)
      const entries = await iterator.nextv(BULK.records).finally(() => iterator.close())
      await this.write((batch) => {
        for (const [key, value] of entries) if (!key.equals(UPGRADE_KEY)) batch.put(key, value)
        if (entries.length > 0) batch.put(UPGRADE_KEY, entries.at(-1)![0])
        else batch.delete(UPGRADE_KEY)
      })
    }
  }

  #checked(key: Buffer, stored: Buffer): Buffer {
    const value = this.#hasChecksums && !isFormatKey(key) ? withoutChecksum(key, stored) : stored
    if (!value) throw damaged(`record ${key.toString('hex')} in ${this.path} does not match its checksum`)
    return value
  }

  get(key: Buffer): Buffer | undefined {
    return this.#get(key, this.#frozen)
  }

  #get(key: Buffer, options: object | undefined): Buffer | undefined {
    try {
      const stored = this.#db.getSync(key, options)
      return stored && this.#checked(key, stored)
    } catch (error) {
      throw explainLevelError(this.path, error)
    }
  }

  read<T>(this: Pick<Database, 'get'>, layout: Layout<T>, key: Buffer): T | undefined {
    const stored = this.get(key)
    return stored && layout.decode(stored)
  }

  /** One table, or the whole database, in key order and as it is at this moment. */
  entries(table?: string): AsyncIterable<[Buffer, Buffer]> {
    return this.#scan({ ...(table && rangeOf(table)), highWaterMarkBytes: 2 ** 18 })
  }

  /** What `walk` makes of every entry, with reads that see the store as the entries do. */
  async *walk<T>(
    walk: (entries: AsyncIterable<[Buffer, Buffer]>, records: Records) => AsyncIterable<T>,
  ): AsyncGenerator<T> {
    const snapshot = this.#db.snapshot()
    const get = (key: Buffer): Buffer | undefined => this.#get(key, { snapshot })
    try {
      const entries = this.#scan({ snapshot, highWaterMarkBytes: 2 ** 18 })
      yield* walk(entries, { get, read: this.read, hasChecksums: this.hasChecksums })
    } finally {
      await snapshot.close()
    }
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
      for await (const [key, stored] of entries) yield [key, this.#checked(key, stored)]
    } catch (error) {
      throw explainLevelError(this.path, error)
    } finally {
      this.#scans.delete(entries)
    }
  }

  /** Up to `limit` keys from `gte` to `lte`. They may include those of a batch that is on disk but not yet reported. */
  async keys(range: { gte: Buffer; lte: Buffer; limit: number; reverse?: boolean }): Promise<Buffer[]> {
    // The values are read too, since a key's checksum is in its value.
    const iterator = this.#db.iterator(range)
    this.#scans.add(iterator)
    try {
      const entries = await iterator.all()
      for (const [key, stored] of entries) this.#checked(key, stored)
      return entries.map(([key]) => key)
    } catch (error) {
      throw explainLevelError(this.path, error)
    } finally {
      this.#scans.delete(iterator)
    }
  }

  /**
   * Waits briefly for the scans that are open now to end. Later scans are ignored, or a busy store would never
   * pass.
   */
  async #scansEnd(): Promise<boolean> {
    const [open, untilMs] = [[...this.#scans], steadyMs() + SCAN_WAIT_MS]
    for (; open.some((scan) => this.#scans.has(scan)); await sleep(10)) if (steadyMs() > untilMs) return false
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

  /** Moves the journal into a table, where it is compressed. LevelDB would otherwise wait for 8 MiB. */
  settle(): Promise<void> {
    return this.between(() => this.#db.compactRange(NO_KEY, NO_KEY))
  }

  /** Runs `work` after the writes asked for so far, and before any later one. */
  between(work: () => unknown): Promise<void> {
    return this.#turns.take(async () => void (await work()))
  }

  /** Empties a table of any size. It is not atomic. */
  async clear(table: string): Promise<void> {
    const lte = keyIn(table, new Uint8Array(64).fill(255))
    for (let gte: Buffer | undefined = keyIn(table); gte; ) {
      const keys: Buffer[] = await this.keys({ gte, lte, limit: BULK.records })
      await this.write((batch) => keys.map(batch.delete))
      gte = keys.at(-1)
    }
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
        put: (key, value) =>
          batch.put(
            key,
            this.#hasChecksums && !isFormatKey(key) ? withChecksum(key, value) : asBuffer(value),
          ),
        delete: (key) => batch.del(key),
      })
      this.#frozen = { snapshot, keyEncoding: 'buffer', valueEncoding: 'buffer' }
      const written =
        batch.length > 0 ? batch.write({ sync: true }).then(() => this.#watermark.raise()) : undefined
      await written?.catch((cause: unknown) => {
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
    this.#watermark.close()
    await this.#db.close()
  }
}

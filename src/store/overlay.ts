import type { Bytes } from '../core/bytes.ts'
import { Pace } from '../runtime/pace.ts'
import type { Batch, Database } from './database.ts'
import type { Layout } from './records.ts'

/** A batch that can read what it has written. */
export class Overlay {
  /** For writes that nothing in this batch will read. */
  readonly batch: Batch
  readonly pace = new Pace()
  readonly #db: Database
  readonly #written = new Map<string, Bytes | undefined>()

  constructor(db: Database, batch: Batch) {
    this.#db = db
    this.batch = batch
  }

  get(key: Buffer): Bytes | undefined {
    const name = key.toString('latin1')
    return this.#written.has(name) ? this.#written.get(name) : this.#db.get(key)
  }

  read<T>(layout: Layout<T>, key: Buffer): T | undefined {
    const stored = this.get(key)
    return stored && layout.decode(stored)
  }

  put(key: Buffer, value: Bytes): void {
    this.#written.set(key.toString('latin1'), value)
    this.batch.put(key, value)
  }

  delete(key: Buffer): void {
    this.#written.set(key.toString('latin1'), undefined)
    this.batch.delete(key)
  }
}

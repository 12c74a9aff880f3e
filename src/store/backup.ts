import { Writer } from '../core/binary.ts'
import { type Bytes, NO_BYTES } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { Database, type Format } from './database.ts'

const PIECE_BYTES = 2 ** 20

export async function* dumpDatabase(db: Database): AsyncGenerator<Bytes> {
  let writer = new Writer(PIECE_BYTES)
  let size = 0
  for await (const [key, value] of db.entries()) {
    writer.sized(key, 4).sized(value, 4)
    size += key.length + value.length
    if (size < PIECE_BYTES) continue
    yield writer.finish()
    writer = new Writer(PIECE_BYTES)
    size = 0
  }
  yield writer.sized(NO_BYTES, 4).finish()
}

/** Fills a new store from a dump. */
export async function restoreDump(dump: AsyncIterable<Bytes>, path: string, format: Format): Promise<void> {
  const db = await Database.open(path, format)
  let rest = Buffer.alloc(0)
  let records: [Buffer, Buffer][] = []
  let size = 0
  const flush = (): Promise<void> => {
    const ready = records
    records = []
    size = 0
    return db.write((batch) => {
      for (const [key, value] of ready) batch.put(key, value)
    })
  }
  const fieldEnd = (at: number): number => (at + 4 <= rest.length ? at + 4 + rest.readUInt32LE(at) : Infinity)

  try {
    for await (const piece of dump) {
      rest = Buffer.concat([rest, piece])
      while (fieldEnd(fieldEnd(0)) <= rest.length) {
        const keyEnd = fieldEnd(0)
        const end = fieldEnd(keyEnd)
        records.push([rest.subarray(4, keyEnd), rest.subarray(keyEnd + 4, end)])
        size += end
        rest = rest.subarray(end)
      }
      if (size > 4 * PIECE_BYTES) await flush()
    }
    if (rest.length !== 4 || fieldEnd(0) !== 4)
      throw new Refusal('BACKUP_CUT', 'the backup was cut short; run it again')
    await flush()
  } finally {
    await db.close()
  }
}

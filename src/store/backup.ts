// A dump is a store's records as one stream: each key and value after its length, and at the end an empty key.
import { Writer } from '../core/binary.ts'
import { type Bytes, NO_BYTES } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { readExtent } from './chain-store.ts'
import { type Database, isFormatKey, lastNumberOf } from './database.ts'
import { EpochRecords, QUIET_TABLE, SPARE_TABLE } from './epoch-records.ts'

const PIECE_BYTES = 2 ** 20

/** It has neither checksums nor the format's version, so a store of either version can be filled from it. */
export async function* dumpOf(
  records: AsyncIterable<[Buffer, Bytes]>,
  added: [Bytes, Bytes][],
): AsyncGenerator<Bytes> {
  let writer = new Writer(PIECE_BYTES)
  let size = 0
  for (const [key, value] of added) writer.sized(key, 4).sized(value, 4)
  for await (const [key, value] of records) {
    if (isFormatKey(key)) continue
    writer.sized(key, 4).sized(value, 4)
    size += key.length + value.length
    if (size < PIECE_BYTES) continue
    yield writer.finish()
    writer = new Writer(PIECE_BYTES)
    size = 0
  }
  yield writer.sized(NO_BYTES, 4).finish()
}

/** A chain's records with every epoch stored whole, which is the only way that the first release can read one. */
export function withWholeEpochs(db: Database): AsyncIterable<[Buffer, Bytes]> {
  return db.walk(async function* (entries, records) {
    let epochs: EpochRecords | undefined
    for await (const [key, value] of entries) {
      const table = String.fromCharCode(key[0]!)
      if (table !== QUIET_TABLE) {
        if (table !== SPARE_TABLE) yield [key, value]
        continue
      }
      epochs ??= new EpochRecords(records, readExtent(records).oldest)
      yield* epochs.wholeRecords(lastNumberOf(key))
    }
  })
}

export async function* recordsInDump(dump: AsyncIterable<Bytes>): AsyncGenerator<[Buffer, Buffer]> {
  let rest = Buffer.alloc(0)
  const fieldEnd = (at: number): number => (at + 4 <= rest.length ? at + 4 + rest.readUInt32LE(at) : Infinity)
  for await (const piece of dump) {
    rest = Buffer.concat([rest, piece])
    while (fieldEnd(fieldEnd(0)) <= rest.length) {
      const keyEnd = fieldEnd(0)
      const end = fieldEnd(keyEnd)
      yield [rest.subarray(4, keyEnd), rest.subarray(keyEnd + 4, end)]
      rest = rest.subarray(end)
    }
  }
  if (rest.length !== 4 || fieldEnd(0) !== 4)
    throw new Refusal('BACKUP_CUT', 'the backup was cut short; run it again')
}

/** Writes any number of records, a few megabytes at a time. The store keeps its own format. */
export async function putAll(db: Database, records: AsyncIterable<[Buffer, Buffer]>): Promise<void> {
  const ready: [Buffer, Buffer][] = []
  let size = 0
  const flush = (): Promise<void> =>
    db.write((batch) => {
      for (const [key, value] of ready.splice(0)) if (!isFormatKey(key)) batch.put(key, value)
      size = 0
    })
  for await (const record of records) {
    ready.push(record)
    size += record[0].length + record[1].length
    if (size > 4 * PIECE_BYTES) await flush()
  }
  await flush()
}

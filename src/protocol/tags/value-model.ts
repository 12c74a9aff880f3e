import { Reader, Writer } from '../../core/binary.ts'
import { type Bytes, compare, equal } from '../../core/bytes.ts'
import type { Refusal } from '../../core/refusal.ts'
import { refuse } from '../rules.ts'
import { type Fields, type Layout, readFields, writeFields } from './fields.ts'

/** One of the semilattices of §8.1. A value is a list of records, best first; MAX_BY's has one. */
export interface ValueModel<R = Fields> {
  readonly record: Layout<R>
  readonly maxRecords: number
  readonly maxBytes: number
  join(a: readonly R[], b: readonly R[]): R[]
  encode(records: readonly R[]): Bytes
  decode(value: Bytes): R[]
}

interface Spec<R> {
  record: Layout<R>
  maxBytes: number
  /** The order key: negative if `a` is the better record. */
  order(a: R, b: R): number
}

export function ascending<T extends number | bigint>(a: T, b: T): number {
  return a < b ? -1 : a > b ? 1 : 0
}

export function descending<T extends number | bigint>(a: T, b: T): number {
  return ascending(b, a)
}

const malformed = (problem: string): Refusal => refuse('VALUE_MALFORMED', problem)

function model<R>(spec: Spec<R>, maxRecords: number, mapKey?: (record: R) => Bytes): ValueModel<R> {
  const { record, maxBytes } = spec
  const isSingle = maxRecords === 1
  const read = (reader: Reader): R => readFields(record, reader)
  const write = (writer: Writer, fields: R): Writer => writeFields(record, writer, fields)
  const encodeOne = (fields: R): Bytes => write(new Writer(), fields).finish()
  // J6: records that are equal under their order key go by their bytes.
  const order = (a: R, b: R): number => spec.order(a, b) || compare(encodeOne(a), encodeOne(b))

  return {
    record,
    maxRecords,
    maxBytes,
    join(a, b) {
      if (isSingle && a.length <= 1 && b.length === 1) return [a[0] && order(a[0], b[0]!) <= 0 ? a[0] : b[0]!]
      const kept: R[] = []
      for (const next of [...a, ...b].sort(order)) {
        if (kept.length === maxRecords) break
        const isCovered = mapKey
          ? kept.some((better) => equal(mapKey(better), mapKey(next)))
          : kept.length > 0 && order(kept.at(-1)!, next) === 0
        if (!isCovered) kept.push(next)
      }
      return kept
    },
    encode: (records) => (isSingle ? encodeOne(records[0]!) : new Writer().list(records, write).finish()),
    decode(value) {
      const reader = new Reader(value, malformed)
      const records = isSingle ? [read(reader)] : reader.list(read)
      reader.end()
      return records
    },
  }
}

export function maxBy<R>(spec: Spec<R>): ValueModel<R> {
  return model(spec, 1)
}

export function topKSet<R>(k: number, spec: Spec<R>): ValueModel<R> {
  return model(spec, k)
}

/** Every map of v0.01 is keyed by owner, and its best_key is its order_key. */
export function topKMap<R extends { owner: Bytes }>(k: number, spec: Spec<R>): ValueModel<R> {
  return model(spec, k, (record) => record.owner)
}

import { asText, dashed, showBytes } from '../client/names.ts'
import { type Bytes, toHex } from '../core/bytes.ts'
import type { Fields, FieldValue } from '../protocol/tags/fields.ts'
import { tagOf } from '../protocol/tags/table.ts'
import { count } from './output.ts'

/** A field that the record's layout lacks is an original, and those are free-form too. */
function isFreeForm(key: Bytes, name: string): boolean {
  return (tagOf(key)?.value.record[name]?.shape.kind ?? 'bytes') === 'bytes'
}

/** For JSON: free-form bytes that are text come a second time, as `itemText` beside `item`. */
export function withText(key: Bytes, records: Fields[]): object[] {
  return records.map((record) => {
    const texts = Object.entries(record).flatMap(([name, value]) =>
      isFreeForm(key, name) ? [[`${name}Text`, asText(value as Bytes)]] : [],
    )
    return { ...record, ...Object.fromEntries(texts) }
  })
}

export function describeRecords(key: Bytes, records: Fields[]): string[] {
  const show = (name: string, value: FieldValue): string => {
    if (!(value instanceof Uint8Array)) return String(value)
    return isFreeForm(key, name) ? showBytes(value) : toHex(value)
  }
  const heading = `${tagOf(key)?.name ?? 'key'} ${toHex(key)}: ${records.length > 0 ? count(records.length, 'record') : 'absent'}`
  const lines = records.flatMap((record, i) => {
    const width = Math.max(...Object.keys(record).map((name) => dashed(name).length))
    const fields = Object.entries(record).sort(
      ([a], [b]) => Number(isFreeForm(key, b)) - Number(isFreeForm(key, a)),
    )
    return fields.map(
      ([name, value], row) =>
        `${(row === 0 ? `${i + 1}.` : '').padStart(4)} ${dashed(name).padEnd(width)}  ${show(name, value)}`,
    )
  })
  return [heading, ...lines]
}

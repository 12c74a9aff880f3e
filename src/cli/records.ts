import { asText, dashed, isFreeForm, showField } from '../client/names.ts'
import { type Bytes, toHex } from '../core/bytes.ts'
import type { Fields } from '../protocol/tags/fields.ts'
import { tagOf } from '../protocol/tags/table.ts'
import { count } from './output.ts'

/** For JSON: free-form bytes that are text come a second time, as `itemText` beside `item`. */
export function withText(key: Bytes, records: Fields[]): object[] {
  return records.map((record) => {
    const texts = Object.entries(record).flatMap(([name, value]) =>
      isFreeForm(key, name) ? [[`${name}Text`, asText(value as Bytes)]] : [],
    )
    return { ...record, ...Object.fromEntries(texts) }
  })
}

/** A line for each field, the free-form ones first. */
export function describeFields(key: Bytes, fields: Fields, label: string): string[] {
  const width = Math.max(...Object.keys(fields).map((name) => dashed(name).length))
  return Object.entries(fields)
    .sort(([a], [b]) => Number(isFreeForm(key, b)) - Number(isFreeForm(key, a)))
    .map(
      ([name, value], row) =>
        `${(row === 0 ? label : '').padStart(4)} ${dashed(name).padEnd(width)}  ${showField(key, name, value)}`,
    )
}

export function describeRecords(key: Bytes, records: Fields[]): string[] {
  const heading = `${tagOf(key)?.name ?? 'key'} ${toHex(key)}: ${records.length > 0 ? count(records.length, 'record') : 'absent'}`
  return [heading, ...records.flatMap((record, i) => describeFields(key, record, `${i + 1}.`))]
}

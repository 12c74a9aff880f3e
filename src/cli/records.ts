import { dashed, isFreeForm, showField } from '../client/names.ts'
import { type Bytes, toHex } from '../core/bytes.ts'
import type { Fields } from '../protocol/tags/fields.ts'
import { tagOf } from '../protocol/tags/table.ts'
import { count } from './output.ts'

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

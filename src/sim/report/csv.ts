import { CATEGORY_NAMES } from '../../protocol/constants.ts'

function cell(value: unknown): string {
  // A spreadsheet would run text that starts like a formula.
  const text = typeof value === 'string' ? value.replace(/^[=+\-@\t\r]/, "'$&") : String(value ?? '')
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text
}

/** RFC 4180. A field with a value for each category becomes three columns. No rows make an empty file. */
export function csvOf(records: readonly object[]): string {
  const rows = records.map((record) =>
    Object.entries(record).flatMap(([name, value]) =>
      Array.isArray(value) ? value.map((part, i) => [`${name}.${CATEGORY_NAMES[i]}`, part]) : [[name, value]],
    ),
  )
  const lines = [
    ...rows.slice(0, 1).map((row) => row.map(([name]) => name)),
    ...rows.map((row) => row.map(([, value]) => value)),
  ]
  return lines.map((line) => `${line.map(cell).join(',')}\r\n`).join('')
}

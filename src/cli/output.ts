import { once } from 'node:events'
import { type Bytes, toHex } from '../core/bytes.ts'
import { plain } from '../runtime/plain.ts'
import { printable } from '../runtime/printable.ts'
import { steadyMs } from '../runtime/steady-clock.ts'

/** One line of JSON, with bytes as hex and 64-bit integers as decimal strings. */
export function jsonLine(value: unknown): string {
  return JSON.stringify(plain(value))
}

/** Prints results on stdout. Control characters are escaped, so that a peer's text cannot drive the terminal. */
export function print(...lines: string[]): void {
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''))
}

/** For output of any length: waits while the reader is behind. */
export async function writeInStream(piece: string | Bytes): Promise<void> {
  if (!process.stdout.write(piece)) await once(process.stdout, 'drain')
}

export const printInStream = (line: string): Promise<void> => writeInStream(`${line}\n`)

type Line = string | false | null | undefined

/** Prints a result as JSON, or as the lines that `describe` makes of it. A line that is not a string is left out. */
export function report<T>(options: { json?: boolean }, result: T, describe: (result: T) => Line[]): void {
  print(...(options.json ? [jsonLine(result)] : describe(result).filter((line) => typeof line === 'string')))
}

export function note(line: string): void {
  process.stderr.write(`${printable(line)}\n`)
}

export function table(rows: (string | number)[][]): string[] {
  const widths = rows[0]?.map((_, i) => Math.max(...rows.map((row) => String(row[i] ?? '').length))) ?? []
  return rows.map((row) =>
    row
      .map((cell, i) => String(cell).padEnd(widths[i]!))
      .join('  ')
      .trimEnd(),
  )
}

/** A table under its headings, or one sentence if it has no rows. */
export function listing(headings: string[], rows: (string | number)[][], ifEmpty: string): string[] {
  return rows.length > 0 ? table([headings, ...rows]) : [ifEmpty]
}

export const short = (hash: Bytes): string => toHex(hash).slice(0, 12)

/** With commas between its thousands. `toLocaleString` would first take 20 ms to load its tables. */
export const grouped = (n: number): string => String(n).replace(/(?<=\d)(?=(\d{3})+$)/g, ',')

export const count = (n: number, thing: string, things = `${thing}s`): string =>
  `${grouped(n)} ${n === 1 ? thing : things}`

/** Progress on stderr: one line rewritten on a terminal; elsewhere a line for each step, and one every few seconds. */
export class ProgressLine {
  #step = ''
  #shownMs = 0

  show(step: string, detail = ''): void {
    const { isTTY, columns } = process.stderr
    const isDue = detail !== '' && steadyMs() - this.#shownMs >= (isTTY ? 100 : 3000)
    if (step === this.#step && !isDue) return
    this.#step = step
    this.#shownMs = steadyMs()
    const line = printable(step + detail)
    process.stderr.write(isTTY ? `\r\x1b[K${line.slice(0, (columns || 80) - 1)}` : `${line}\n`)
  }

  clear(): void {
    if (process.stderr.isTTY && this.#step) process.stderr.write('\r\x1b[K')
    this.#step = ''
  }
}

/** For a command that goes on through outages. */
export function noteOutage(cause: Error | null): void {
  note(cause ? `Trying again: ${cause.message}` : 'The node answers again.')
}

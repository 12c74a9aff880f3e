import { toHex, utf8 } from '../../../core/bytes.ts'
import { sha256 } from '../../../core/hash.ts'
import { Refusal } from '../../../core/refusal.ts'
import type { Hex } from '../../../runtime/shapes.ts'

const MAX_DEPTH = 100

function write(value: unknown, path: string[]): string {
  const refuse = (problem: string): Refusal =>
    new Refusal('BAD_CARD', `${path.length > 0 ? `"${path.join('.').slice(0, 200)}"` : 'it'} ${problem}`)
  if (typeof value === 'number' && !Number.isFinite(value)) throw refuse('is not a finite number')
  if (typeof value === 'string' && !value.isWellFormed()) throw refuse('is not well-formed Unicode')
  if (value === null || ['number', 'string', 'boolean'].includes(typeof value)) return JSON.stringify(value)
  if (path.length >= MAX_DEPTH) throw refuse(`is nested more than ${MAX_DEPTH} deep`)
  if (Array.isArray(value)) return `[${Array.from(value, (item, i) => write(item, [...path, String(i)]))}]`
  if (typeof value !== 'object' || ![Object.prototype, null].includes(Object.getPrototypeOf(value)))
    throw refuse('is not a JSON value; put it in quotes')
  const fields = Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))
  return `{${fields.map(([key, field]) => `${write(key, path)}:${write(field, [...path, key])}`)}}`
}

/** RFC 8785. Whatever JSON would drop or change in silence is refused. */
export const canonicalJson = (value: unknown): string => write(value, [])

/** A card's `content_hash`. */
export const contentHash = (card: unknown): Hex => toHex(sha256(utf8(canonicalJson(card))))

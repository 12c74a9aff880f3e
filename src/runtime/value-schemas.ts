// Values as people give them: typed in a flag or a variable, where all is text, or written in a file.
// They use zod's small build, since the light client in a web page carries them.
import * as z from 'zod/mini'
import { fromHex, toHex } from '../core/bytes.ts'
import { attempt, Refusal } from '../core/refusal.ts'

export type Schema<T> = z.ZodMiniType<T>

/** A schema from a function that throws a refusal, whose message completes the sentence `"key" …`. */
export function parsed<T>(parse: (text: string) => T): Schema<T> {
  const read = z.transform((value: unknown, context): T => {
    const isScalar = ['string', 'number', 'boolean'].includes(typeof value)
    const result = isScalar
      ? attempt(() => parse(String(value).trim()))
      : new Refusal('BAD_VALUE', value === null ? 'has no value' : 'must be a single value')
    if (!(result instanceof Refusal)) return result
    context.issues.push({
      code: 'custom',
      input: value,
      message: result.code === 'BAD_VALUE' ? result.message : `is wrong: ${result.message}`,
    })
    return z.NEVER
  })
  return z.pipe(z.unknown(), read)
}

export function mustBe(expected: string, text: string): Refusal {
  return new Refusal('BAD_VALUE', `must be ${expected}, not "${text}"`)
}

/** `unlimited` is a word that stands for Infinity. */
export function parseWhole(text: string, least: number, most: number, unlimited?: string): number {
  if (unlimited && [unlimited, 'infinity'].includes(text.toLowerCase())) return Infinity
  const value = /^\+?\d[\d_]*(\.0+)?$/.test(text) ? Number(text.replaceAll('_', '')) : Number.NaN
  if (value >= least && value <= most) return value
  const range = most >= Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`
  throw mustBe(`a whole number ${range}${unlimited ? `, or "${unlimited}"` : ''}`, text)
}

export function whole(least: number, most = Number.MAX_SAFE_INTEGER, unlimited?: string): Schema<number> {
  return parsed((text) => parseWhole(text, least, most, unlimited))
}

export function decimal(least: number, most: number): Schema<number> {
  return parsed((text) => {
    const value = /^[+-]?[\d.][\d_.]*(e[+-]?\d+)?$/i.test(text)
      ? Number(text.replaceAll('_', ''))
      : Number.NaN
    if (value >= least && value <= most) return value
    throw mustBe(`a number from ${least} to ${most}`, text)
  })
}

export function oneOf<const Word extends string>(...words: Word[]): Schema<Word> {
  return parsed((text) => {
    const word = words.find((known) => known === text.toLowerCase())
    if (!word) throw mustBe(`one of ${words.join(', ')}`, text)
    return word
  })
}

export const yesOrNo: Schema<boolean> = parsed((text) => {
  if (/^(true|yes|on|1)$/i.test(text)) return true
  if (/^(false|no|off|0)$/i.test(text)) return false
  throw mustBe('true or false', text)
})

export const someText: Schema<string> = parsed((text) => {
  if (!text) throw new Refusal('BAD_VALUE', 'must not be empty')
  return text
})

/** A time with no zone would mean a different moment on each machine. */
export function parseTime(text: string): number {
  const hasZone = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)? ?(Z|[+-]\d\d:?\d\d)$/i.test(text)
  const iso = text.toUpperCase().replace(/^(.{10}) /, '$1T')
  const ms = hasZone ? Date.parse(iso.replace(' ', '')) : Number.NaN
  // Date.parse takes February 30 for a day in March.
  const day = text.slice(0, 10)
  if (Number.isNaN(ms) || !new Date(day).toISOString().startsWith(day))
    throw mustBe('a time with its zone, such as 2030-01-31T12:00:00Z', text)
  return ms
}

/** As `parseTime`, but a day alone means its last moment in UTC. */
export const parseMoment = (text: string): number =>
  parseTime(/^\d{4}-\d\d-\d\d$/.test(text) ? `${text}T23:59:59.999Z` : text)

export const instant: Schema<number> = parsed(parseTime)

/** A hash or a public key, as lower-case hex. */
export const hex32: Schema<string> = parsed((text) => toHex(fromHex(text, 'it', 32)))

/** A list, or text with commas or spaces between its items. */
export function listOf<T>(item: z.core.$ZodType<T>): Schema<T[]> {
  const split = (value: unknown): unknown =>
    typeof value === 'string' ? value.split(/[\s,]+/).filter(Boolean) : (value ?? [])
  return z.pipe(
    z.transform(split),
    z.array(item, 'must be a list').check(z.maxLength(256, 'must have at most 256 items')),
  ) as Schema<T[]>
}

/** Parses a flag or a variable, which `source` names. */
export function parseGiven<T>(source: string, schema: z.core.$ZodType<T>, value: unknown): T {
  const result = z.safeParse(schema, value)
  if (result.success) return result.data
  throw new Refusal('USAGE', `${source} ${result.error.issues[0]!.message}`)
}

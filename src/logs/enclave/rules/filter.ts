import * as z from 'zod'
import { Hex32, Uint } from '../../../runtime/shapes.ts'
import { parseAs } from './errors.ts'
import type { Event } from './event.ts'
import { entriesOf } from './fields.ts'

const DEFAULT_LIMIT = 100
export const MAX_LIMIT = 1000
/** An answer ends with the event that takes it past this many characters. */
export const ANSWER_LENGTH = 8 * 2 ** 20

export interface Range {
  start_at?: number
  start_after?: number
  end_at?: number
  end_before?: number
}

/** Fields must all match, and a list matches by any of its values. */
export interface Filter {
  id?: string | string[]
  seq?: number | number[] | Range
  type?: string | string[]
  from?: string | string[]
  /** A tag's first value, or true for any. */
  tags?: Record<string, string | string[] | true>
  timestamp?: Range
  limit?: number
  reverse?: boolean
  /** Beyond the specification: deleted events too, each with its content's hash, so that the log can be replayed. */
  include_deleted?: boolean
}

/** Inclusive at both ends. */
export interface Span {
  least: number
  most: number
}

const SPAN = z
  .strictObject({ start_at: Uint, start_after: z.int().min(-1), end_at: Uint, end_before: Uint })
  .partial()
  .transform(
    ({ start_at = 0, start_after = -1, end_at = Infinity, end_before = Infinity }): Span => ({
      least: Math.max(start_at, start_after + 1),
      most: Math.min(end_at, end_before - 1),
    }),
  )

function anyOf<T>(item: z.ZodType<T>, most: number): z.ZodType<T[]> {
  const list = z
    .array(z.unknown())
    .max(most, `must have at most ${most} values`)
    .pipe(z.array(item) as z.ZodType<T[], unknown[]>)
  return z.preprocess((given) => (Array.isArray(given) ? given : [given]), list)
}

/** One number, up to 100, or a range. */
export const NUMBERS: z.ZodType<number[] | Span> = z.union(
  [anyOf(Uint, 100), SPAN],
  'must be a whole number, a list of up to 100, or a range',
)

const FILTER = z.strictObject({
  id: anyOf(Hex32, 100).optional(),
  seq: NUMBERS.optional(),
  type: anyOf(z.string(), 20).optional(),
  from: anyOf(Hex32, 100).optional(),
  tags: entriesOf(
    z.union([z.literal(true), anyOf(z.string(), 20)], 'must be true, a string, or a list of up to 20'),
  )
    .refine((tags) => tags.size <= 10, 'must have at most 10 names')
    .optional(),
  timestamp: SPAN.optional(),
  limit: Uint.max(MAX_LIMIT, `must be at most ${MAX_LIMIT}`).default(DEFAULT_LIMIT),
  reverse: z.boolean().default(false),
  include_deleted: z.boolean().default(false),
})

export type ParsedFilter = z.output<typeof FILTER>

export const readFilter = (value: unknown): ParsedFilter =>
  parseAs('INVALID_FILTER', 'the filter', FILTER, value)

function isAmong(value: number, wanted: number[] | Span | undefined): boolean {
  return Array.isArray(wanted)
    ? wanted.includes(value)
    : !wanted || (value >= wanted.least && value <= wanted.most)
}

export function matches(
  { id, seq, type, from, tags, timestamp }: ParsedFilter,
  event: Pick<Event, 'id' | 'seq' | 'type' | 'from' | 'tags' | 'timestamp'>,
): boolean {
  const hasTag = ([name, values]: [string, true | string[]]): boolean =>
    event.tags.some(([given, value]) => given === name && (values === true || values.includes(value!)))
  return (
    (id?.includes(event.id) ?? true) &&
    (type?.includes(event.type) ?? true) &&
    (from?.includes(event.from) ?? true) &&
    isAmong(event.seq, seq) &&
    isAmong(event.timestamp, timestamp) &&
    [...(tags ?? [])].every(hasTag)
  )
}

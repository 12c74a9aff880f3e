// Finds the events that match a filter by walking index entries in step, so a query costs what it finds.
import type { Bytes } from '../../../core/bytes.ts'
import { firstWhere } from '../../../core/search.ts'
import { Pace } from '../../../runtime/pace.ts'
import { type Database, lastNumberOf } from '../../../store/database.ts'
import { matches, type ParsedFilter, type Span } from '../rules/filter.ts'
import type { Access } from './access.ts'
import type { EnclaveLog } from './enclave-log.ts'
import { KEY, termOf, valueTerm } from './keys.ts'

/** Reading this few events is quicker than using the index. */
const SCAN_SPAN = 64
/** With more readable types than this, the index would cost more than it saves. */
const MAX_ACCESS_TYPES = 64
const MAX_KEYS_AT_ONCE = 512

/** Gives the first place at or after `from` that meets one condition, or Infinity. A place is a seq, negated in reverse. */
type Cursor = (from: number) => number | Promise<number>

function listCursor(places: number[]): Cursor {
  const sorted = places.toSorted((a, b) => a - b)
  return (from) => sorted[firstWhere(0, sorted.length, (i) => sorted[i]! >= from)] ?? Infinity
}

function termCursor(db: Database, number: number, term: Bytes, sign: number, end: number): Cursor {
  let places: number[] = []
  let isLast = false
  let limit = 32
  let answers = 0
  return async (from) => {
    if (!isLast && !(places.at(-1)! >= from)) {
      // Fetch keys in proportion to how many were used. When another term is rare, most of this one's are skipped.
      if (places.length > 0) limit = Math.min(4 * answers, MAX_KEYS_AT_ONCE)
      answers = 0
      const [least, most] = sign > 0 ? [from, end] : [-end, -from]
      const range = { gte: KEY.term(number, term, least), lte: KEY.term(number, term, most) }
      const keys = await db.keys({ ...range, limit, reverse: sign < 0 })
      places = keys.map((key) => sign * lastNumberOf(key))
      isLast = keys.length < limit
    }
    answers++
    return places[firstWhere(0, places.length, (i) => places[i]! >= from)] ?? Infinity
  }
}

function anyOf(cursors: Cursor[]): Cursor {
  const next = cursors.map(() => -Infinity)
  return async (from) => {
    for (const [i, cursor] of cursors.entries()) if (next[i]! < from) next[i] = await cursor(from)
    return Math.min(...next)
  }
}

/** Timestamps never decrease (E6), so a binary search turns a range of times into a range of seqs. */
function spanOf(log: EnclaveLog, { seq, timestamp }: ParsedFilter, within: Span): Span {
  const bounds = Array.isArray(seq) || !seq ? within : seq
  const least = Math.max(within.least, bounds.least)
  const end = Math.min(within.most, bounds.most, log.head.nextSeq - 1) + 1
  if (!timestamp) return { least, most: end - 1 }
  const firstAt = (atMs: number): number => firstWhere(least, end, (at) => log.record(at).timestamp >= atMs)
  return { least: firstAt(timestamp.least), most: firstAt(timestamp.most + 1) - 1 }
}

/** Each list is a condition, which any of its terms meets. */
function conditionsOf({ type, from, tags }: ParsedFilter, { identity, types, ownTypes }: Access): Bytes[][] {
  const conditions = [...(tags ?? [])].map(([name, values]) =>
    values === true ? [termOf('tag', name)] : values.map((value) => valueTerm(name, value)),
  )
  if (type) conditions.push(type.map((name) => termOf('type', name)))
  if (from) conditions.push(from.map((key) => termOf('from', key)))
  if (!types.includes('*') && types.length <= MAX_ACCESS_TYPES) {
    const own = ownTypes.length > 0 ? [termOf('from', identity), termOf('aboutFrom', identity)] : []
    conditions.push([...types.flatMap((name) => [termOf('type', name), termOf('aboutType', name)]), ...own])
  }
  return conditions
}

/** The seqs of up to `limit` events that match and that the reader may read. Read them through a fresh `Access`. */
export async function search(
  db: Database,
  access: Access,
  filter: ParsedFilter,
  limit: number,
  within: Span = { least: 0, most: Infinity },
): Promise<number[]> {
  const { log } = access
  const { least, most } = spanOf(log, filter, within)
  const sign = filter.reverse ? -1 : 1
  const [start, end] = filter.reverse ? [-most, -least] : [least, most]
  const lists = [filter.id?.flatMap((id) => log.seqOfId(id) ?? []), filter.seq].filter(Array.isArray)
  const cursors = lists.map((seqs) => listCursor(seqs.map((seq) => sign * seq)))
  if (lists.length === 0 && most - least >= SCAN_SPAN)
    for (const terms of conditionsOf(filter, access))
      cursors.push(anyOf(terms.map((term) => termCursor(db, log.head.number, term, sign, end))))

  const found: number[] = []
  const pace = new Pace()
  for (let place = start; place <= end && found.length < limit; ) {
    if (pace.isDue) await pace.rest()
    const candidate = place
    for (const cursor of cursors) if (place <= end) place = await cursor(place)
    if (place !== candidate) continue
    const seq = Math.abs(place++)
    const record = log.record(seq)
    if (
      (filter.include_deleted || !record.isDeleted) &&
      matches(filter, { ...record, seq }) &&
      access.mayRead(record)
    )
      found.push(seq)
  }
  return found
}

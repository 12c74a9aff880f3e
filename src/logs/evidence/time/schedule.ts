// When a schedule falls: its start, its rule and its further dates, less those that are left out.
import { DAY_MS, type Schedule } from '../rules/payloads.ts'
import { lastOf, repeat, take } from './recurrence.ts'
import { toInstant, toWall } from './zones.ts'

const HOUR_MS = 3_600_000

export const midnightOf = (wall: number): number => Math.floor(wall / DAY_MS) * DAY_MS

/** The day whose local midnight a UTC time stands for, in a zone that is not known. Zones run from -10 to +13. */
export const dayMeantBy = (instant: number): number => midnightOf(instant + 13.5 * HOUR_MS)

/** The schedule's starts from `first` to `last`, as wall times and in order. */
export function* startsOf(when: Schedule, first: number, last: number): Generator<number> {
  const { start, rule, until = Infinity, extra = [] } = when
  const except = new Set(when.except)
  const listed = [...new Set([start, ...extra])]
    .filter((wall) => wall >= first && wall <= last && !except.has(wall))
    .sort((a, b) => a - b)
  for (const wall of rule ? repeat(rule, start, first, Math.min(until, last)) : []) {
    while (listed[0]! < wall) yield listed.shift()!
    if (wall !== listed[0] && !except.has(wall)) yield wall
  }
  yield* listed
}

/** The wall time at which its last occurrence ends. */
export function endOf({ start, durationMs, rule, until, extra = [] }: Schedule): number {
  return Math.max(start, rule ? (until ?? lastOf(rule, start)) : start, ...extra) + durationMs
}

export interface Occurrence {
  start: number
  end: number
}

export function occurrenceAt(wall: number, when: Schedule, reader: string): Occurrence {
  // A day is the same day wherever the reader is.
  if (when.isAllDay) {
    const day = midnightOf(wall)
    return { start: toInstant(day, reader), end: toInstant(day + when.durationMs, reader) }
  }
  const start = toInstant(wall, when.zone ?? reader)
  return { start, end: start + when.durationMs }
}

/** Wall times wide enough to hold the start of every occurrence that overlaps a span of instants. */
export function wallsAround(when: Schedule, from: number, to: number, reader: string): [number, number] {
  const zone = (!when.isAllDay && when.zone) || reader
  const margin = when.isAllDay ? DAY_MS : HOUR_MS
  const earliest = from - when.durationMs
  return [earliest === -Infinity ? earliest : toWall(earliest, zone) - margin, toWall(to, zone) + margin]
}

/**
 * The start that a RECURRENCE-ID names. Exporters write it in UTC, in a zone or as a date, whatever the series has.
 * So each reading is tried, and failing those, the nearest start on that day.
 */
export function startNamed([instant, wall]: [number, number], when: Schedule, reader: string): number {
  const [isBare, inZone] = [instant === wall, toWall(instant, when.zone ?? reader)]
  const isDate = isBare && wall === midnightOf(wall)
  const readings = when.isAllDay
    ? [isBare ? dayMeantBy(wall) : midnightOf(wall), midnightOf(wall)]
    : isBare && !when.zone
      ? [wall, inZone]
      : [inZone, wall]
  const whole = { ...when, except: [] }
  const exact = readings.find((reading) => take(startsOf(whole, reading, reading), 1).length > 0)
  if (exact !== undefined) return exact
  const [meant = wall] = isDate ? [] : readings
  const thatDay = take(startsOf(whole, midnightOf(meant), midnightOf(meant) + DAY_MS - 1), 48)
  return thatDay.sort((a, b) => Math.abs(a - meant) - Math.abs(b - meant))[0] ?? meant
}

// Time zones and recurrence. A wall time is a clock's reading, written as if it were UTC.
import ICAL from 'ical.js'
import { Refusal } from '../../core/refusal.ts'
import { RecentMap } from '../../runtime/recent-map.ts'
import { DAY_MS, type Schedule } from './rules/payloads.ts'

/** By itself, ical.js never returns from a rule such as February 30, daily. */
const MAX_STEPS = 200_000
const MAX_INTERVAL = 1000

export const readersZone = (): string => Intl.DateTimeFormat().resolvedOptions().timeZone

/** These cannot be fields of the iterator, since its base constructor searches before any field is set. */
const bounds = { steps: 0, lastYear: 0 }
const PAST_THE_END = new Error('the search has passed the last year wanted')

function step(year: number): void {
  if (year > bounds.lastYear) throw PAST_THE_END
  if (--bounds.steps < 0) throw new Refusal('BAD_ITEM', 'its rule repeats too often')
}

class BoundedIterator extends ICAL.RecurIterator {
  override check_contracting_rules(): boolean {
    step(this.last.year)
    return super.check_contracting_rules()
  }

  override expand_year_days(year: number): number {
    step(year)
    return super.expand_year_days(year)
  }
}

const wallOf = ({ year, month, day, hour, minute, second }: ICAL.Time): number =>
  new Date(Date.UTC(2000, 0, 1, hour, minute, second)).setUTCFullYear(year, month - 1, day)

const ascending = (a: number, b: number): number => a - b

/** BYSETPOS among days of the month, which ical.js passes over. It is how Outlook says "the 30th, or else the last". */
function repeatPicking(rule: ICAL.Recur, positions: number[], start: number, last: number): number[] {
  const count = rule.count ?? Infinity
  const whole = String(rule).replace(/;(BYSETPOS|COUNT)=[^;]*/g, '')
  const periods = new Map<string, number[]>()
  for (const wall of repeat(whole, start, last + 366 * DAY_MS)) {
    const period = new Date(wall).toISOString().slice(0, rule.freq === 'YEARLY' ? 4 : 7)
    periods.set(period, [...(periods.get(period) ?? []), wall].sort(ascending))
  }
  const picked = [...periods.values()].flatMap((walls) =>
    positions.flatMap((at) => walls.at(at > 0 ? at - 1 : at) ?? []),
  )
  return [...new Set(picked)]
    .sort(ascending)
    .slice(0, count)
    .filter((wall) => wall <= last)
}

/** The wall times that a rule gives from `start` to `last`. */
export function repeat(text: string, start: number, last: number): number[] {
  const rule = ICAL.Recur.fromString(text)
  if (
    !['HOURLY', 'DAILY', 'WEEKLY', 'MONTHLY', 'YEARLY'].includes(rule.freq) ||
    !(rule.interval <= MAX_INTERVAL)
  )
    throw new Refusal(
      'BAD_ITEM',
      `its rule must repeat hourly to yearly, at an interval of at most ${MAX_INTERVAL}`,
    )
  const { BYSETPOS, BYMONTHDAY } = rule.parts
  if (BYSETPOS && BYMONTHDAY && ['MONTHLY', 'YEARLY'].includes(rule.freq))
    return repeatPicking(rule, BYSETPOS, start, last)
  Object.assign(bounds, { steps: MAX_STEPS, lastYear: new Date(last).getUTCFullYear() })
  const first = new Date(start)
  const dtstart = ICAL.Time.fromDateTimeString(first.toISOString().slice(0, 19))
  const keepsDay = rule.freq === 'YEARLY' && Object.keys(rule.parts).length === 0
  const walls: number[] = []
  try {
    const iterator = new BoundedIterator({ rule, dtstart })
    for (let time = iterator.next(); time && wallOf(time) <= last; time = iterator.next()) {
      // ical.js moves February 29 to March 1, where RFC 5545 leaves it out.
      if (!keepsDay || time.day === first.getUTCDate()) walls.push(wallOf(time))
    }
  } catch (error) {
    if (error !== PAST_THE_END) throw error
  }
  return walls
}

/** A zone gives the offset from UTC at an instant. */
type Zone = (instant: number) => number

function namedZone(timeZone: string): Zone {
  const format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' })
  return (instant) => {
    const [, sign, hours = 0, minutes = 0, seconds = 0] =
      /([+-])(\d+):(\d+)(?::(\d+))?$/.exec(format.format(instant)) ?? []
    return (sign === '-' ? -1000 : 1000) * (3600 * +hours + 60 * +minutes + +seconds)
  }
}

function definedZone(text: string): Zone {
  const changes = new ICAL.Component(ICAL.parse(text))
    .getAllSubcomponents()
    .slice(0, 64)
    .flatMap((part) => {
      const [from, to] = ['tzoffsetfrom', 'tzoffsetto'].map(
        (name) => 1000 * (part.getFirstPropertyValue(name) as ICAL.UtcOffset).toSeconds(),
      )
      const start = wallOf(part.getFirstPropertyValue('dtstart') as ICAL.Time)
      const rule = part.getFirstPropertyValue('rrule') as ICAL.Recur | null
      if (rule && rule.freq !== 'YEARLY') throw new Refusal('BAD_ITEM', 'its time zone must change yearly')
      const dates = part.getAllProperties('rdate').map((date) => wallOf(date.getFirstValue() as ICAL.Time))
      const walls = rule ? repeat(String(rule), start, Date.UTC(2200, 0)) : []
      return [start, ...walls, ...dates].map((wall) => ({ at: wall - from!, from: from!, to: to! }))
    })
  changes.sort((a, b) => a.at - b.at)
  const before = changes[0]!.from
  return (instant) => changes.findLast(({ at }) => at <= instant)?.to ?? before
}

const zones = new RecentMap<string, Zone>(256)

/** It throws if the zone is unknown. */
function zoneOf(name: string): Zone {
  const zone =
    zones.get(name) ??
    (name === 'UTC' ? () => 0 : name.startsWith('BEGIN:') ? definedZone(name) : namedZone(name))
  if (!zones.has(name)) zones.set(name, zone)
  return zone
}

export function isZone(name: string): boolean {
  try {
    return Boolean(zoneOf(name))
  } catch {
    return false
  }
}

export const toWall = (instant: number, zone: string): number => instant + zoneOf(zone)(instant)

/** A time that comes twice means the first; one that is skipped is read with the offset from before (RFC 5545 §3.3.5). */
export function toInstant(wall: number, name: string): number {
  const zone = zoneOf(name)
  const [before, after] = [zone(wall - DAY_MS), zone(wall + DAY_MS)]
  if (before === after || zone(wall - before) === before) return wall - before
  return wall - (zone(wall - after) === after ? after : before)
}

export interface Occurrence {
  start: number
  end: number
  /** How an episode that replaces this occurrence refers to it: by its start, or with no zone, by its wall time. */
  name: number
}

/** Those that overlap the span, in order. A schedule that cannot be worked out has none. */
export function occurrences(when: Schedule, from: number, to: number, reader: string): Occurrence[] {
  const { start, durationMs, rule, until = Infinity, extra = [], except = [] } = when
  const zone = when.zone ?? reader
  try {
    const repeats = rule ? repeat(rule, start, Math.min(until, to + DAY_MS)) : []
    return [...new Set([start, ...extra, ...repeats])]
      .filter((wall) => wall + durationMs >= from - DAY_MS && wall <= to + DAY_MS && !except.includes(wall))
      .map((wall) => {
        const begins = toInstant(wall, zone)
        const end = when.isAllDay ? toInstant(wall + durationMs, zone) : begins + durationMs
        return { start: begins, end, name: when.zone ? begins : wall }
      })
      .filter((found) => Math.max(found.end, found.start + 1) > from && found.start < to)
      .sort((a, b) => a.start - b.start)
  } catch {
    return []
  }
}

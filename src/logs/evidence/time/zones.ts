// Time zones. A wall time is a clock's reading, written as if it were UTC.
import ICAL from 'ical.js'
import { Refusal } from '../../../core/refusal.ts'
import { RecentMap } from '../../../runtime/recent-map.ts'
import { DAY_MS } from '../rules/payloads.ts'
import { readRule, repeat, take } from './recurrence.ts'

/** The span in which a defined zone's rules are followed, and how many changes each may make. */
const CHANGES = { first: Date.UTC(1900, 0), last: Date.UTC(2200, 0), most: 600 }

export const readersZone = (): string => Intl.DateTimeFormat().resolvedOptions().timeZone

const wallOf = ({ year, month, day, hour, minute, second }: ICAL.Time): number =>
  new Date(Date.UTC(2000, 0, 1, hour, minute, second)).setUTCFullYear(year, month - 1, day)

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
      const recur = part.getFirstPropertyValue('rrule') as ICAL.Recur | null
      if (recur && recur.freq !== 'YEARLY') throw new Refusal('BAD_ITEM', 'its time zone must change yearly')
      const dates = part.getAllProperties('rdate').map((date) => wallOf(date.getFirstValue() as ICAL.Time))
      const last = recur?.until ? wallOf(recur.until) + from! : CHANGES.last
      const walls = recur
        ? take(repeat(readRule(String(recur))!.rule, start, CHANGES.first, last), CHANGES.most)
        : []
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

/** An instant as a reader in the zone would write it: the date, and unless it `isAllDay`, the time. */
export const localText = (instant: number, zone: string, isAllDay = false): string =>
  new Date(toWall(instant, zone))
    .toISOString()
    .slice(0, isAllDay ? 10 : 16)
    .replace('T', ' ')

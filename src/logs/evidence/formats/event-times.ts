// The dates of an event or a task, as schedules. They are read here, since ical.js would make March 2 of February 30.
import { Refusal } from '../../../core/refusal.ts'
import { DAY_MS, type Schedule } from '../rules/payloads.ts'
import { readRule, repeat, take } from '../time/recurrence.ts'
import { dayMeantBy, midnightOf } from '../time/schedule.ts'
import { toInstant, toWall } from '../time/zones.ts'
import { valueIn } from './content-lines.ts'
import type { Zones } from './zone-names.ts'

/** As many dates as a schedule may add, and as many as it may leave out. */
const MAX_DATES = 4000
const MAX_SCHEDULES = 32
/** How far from its start an EXRULE is followed. */
const EXRULE_MS = 100 * 365 * DAY_MS

export interface Moment {
  wall: number
  zone: string | null
  isDate: boolean
  /** What follows the slash of a period. */
  lasts?: Moment | number
}

const broken = (problem: string): Refusal => new Refusal('BAD_ITEM', problem)

export const instantOf = ({ wall, zone }: Moment): number => (zone ? toInstant(wall, zone) : wall)

const TIME = /^(\d{4})-?(\d\d)-?(\d\d)(?:T?Z?|T(\d\d):?(\d\d)(?::?(\d\d))?(?:\.\d+)?(Z|[+-]\d\d:?\d\d)?)$/
const DURATION = /^([+-])?P(?:(\d+)W)?(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?$/

function durationOf(text: string): number {
  const [whole, sign, ...counts] = DURATION.exec(text) ?? []
  if (!whole) throw broken('its DURATION is not a length of time')
  const seconds = [604_800, 86_400, 3600, 60, 1].reduce(
    (sum, unit, i) => sum + unit * Number(counts[i] ?? 0),
    0,
  )
  return sign === '-' ? 0 : 1000 * seconds
}

/** One item's lines, by their names in upper case. */
export type Fields = ReadonlyMap<string, string[]>

export class Times {
  readonly #fields: Fields
  readonly #zones: Zones

  constructor(fields: Fields, zones: Zones) {
    this.#fields = fields
    this.#zones = zones
  }

  #moment(text: string, name: string, head = ''): Moment {
    const [, year, month, day, hour, minute, second = '00', suffix] = TIME.exec(text) ?? []
    const date = `${year}-${month}-${day}`
    const midnight = Date.parse(date)
    if (!year || Number.isNaN(midnight) || !new Date(midnight).toISOString().startsWith(date))
      throw broken(`its ${name} is not a date`)
    if (!hour || (/;VALUE="?DATE"?(;|$)/i.test(head) && !Number(hour + minute)))
      return { wall: midnight, zone: null, isDate: true }
    const wall = Date.parse(`${date}T${hour}:${minute}:${second.replace('60', '59')}Z`)
    if (Number.isNaN(wall)) throw broken(`its ${name} is not a time`)
    const id = /;TZID=("[^"]*"|[^;]*)/i.exec(head)?.[1]?.replaceAll('"', '').trim()
    const zone = suffix === 'Z' ? 'UTC' : suffix || id ? this.#zones.find((suffix ?? id)!) : null
    return { wall, zone, isDate: false }
  }

  moments(name: string): Moment[] {
    return (this.#fields.get(name) ?? []).flatMap((line) => {
      // A TZID may have a colon and no quotes.
      const value = /:(\s*\d{4}-?\d\d-?\d\d(?![^"]*").*)/.exec(line)?.[1] ?? valueIn(line)
      const head = line.slice(0, line.length - value.length - 1)
      const texts = value
        .toUpperCase()
        .split(/[\s,\\]+/)
        .filter(Boolean)
      if (texts.length > MAX_DATES) throw broken(`its ${name} has over ${MAX_DATES} dates`)
      return texts.map((text) => {
        const [first = '', end] = text.split('/')
        const lasts = end && (end.includes('P') ? durationOf(end) : this.#moment(end, name, head))
        return { ...this.#moment(first, name, head), lasts: lasts || undefined }
      })
    })
  }

  /** The DTEND, or else the DURATION. */
  get end(): Moment | number | undefined {
    const duration = valueIn(this.#fields.get('DURATION')?.[0] ?? '').toUpperCase()
    return this.moments('DTEND')[0] ?? (duration ? durationOf(duration) : undefined)
  }

  /**
   * The first schedule starts at `start` and has the first rule. Each further rule has one of its own, and so have
   * the RDATE periods of each other length. An all-day schedule has dates, and no zone.
   */
  schedules(start: Moment, end: Moment | number, { isAllDay, repeats }: Shape): Schedule[] {
    const zone = isAllDay ? null : start.zone
    /** Exchange writes a day as its local midnight, in UTC. */
    function dayOf({ wall, zone }: Moment): number {
      if (zone !== 'UTC' || wall === midnightOf(wall)) return midnightOf(wall)
      return start.zone && start.zone !== 'UTC' ? midnightOf(toWall(wall, start.zone)) : dayMeantBy(wall)
    }
    const first = isAllDay ? dayOf(start) : start.wall
    function inOwnZone(moment: Moment): number {
      if (isAllDay) return dayOf(moment)
      if (moment.isDate) return moment.wall + first - midnightOf(first)
      return moment.zone && zone && moment.zone !== zone ? toWall(instantOf(moment), zone) : moment.wall
    }
    function lengthOf(from: Moment, to: Moment | number): number {
      const own = (moment: Moment): number => instantOf({ ...moment, zone: moment.zone ?? start.zone })
      const lasts =
        typeof to === 'number' ? to : isAllDay && to.isDate ? to.wall - dayOf(from) : own(to) - own(from)
      return isAllDay ? Math.max(1, Math.round(lasts / DAY_MS)) * DAY_MS : Math.max(0, lasts)
    }
    const plain: Schedule = { start: first, durationMs: lengthOf(start, end), isAllDay, zone }
    if (!repeats) return [plain]

    const rulesIn = (name: string): { rule: string; until?: number }[] =>
      [...new Set(this.#fields.get(name)?.map(valueIn))].slice(0, MAX_SCHEDULES).flatMap((text) => {
        const { rule, until } = readRule(text, isAllDay) ?? {}
        if (!rule) return []
        // A rule that cannot be worked out is refused now, while there is someone to tell.
        take(repeat(rule, first, first, first), 1)
        if (!until) return { rule }
        const last = this.#moment(until, 'UNTIL')
        if (last.isDate && isWithinDays(rule)) return { rule, until: last.wall + DAY_MS - 1 }
        // The second or the minute before a day's midnight leaves that day out.
        const isJustBefore = isAllDay && last.zone === 'UTC' && last.wall % 900_000 >= 840_000
        return {
          rule,
          until: isJustBefore
            ? dayOf({ ...last, wall: Math.ceil(last.wall / 900_000) * 900_000 }) - 1
            : inOwnZone(last),
        }
      })
    const rules = rulesIn('RRULE')
    const startsOn = (day: number): number[] =>
      rules.flatMap(({ rule }) =>
        isWithinDays(rule) ? take(repeat(rule, first, day, day + DAY_MS - 1), MAX_DATES) : [],
      )
    const except = [
      ...this.moments('EXDATE').flatMap((moment) => [
        inOwnZone(moment),
        ...(moment.isDate ? startsOn(moment.wall) : []),
      ]),
    ]
    for (const { rule, until = first + EXRULE_MS } of rulesIn('EXRULE'))
      except.push(
        ...take(repeat(rule, first, first, except.length < MAX_DATES ? until : 0), MAX_DATES - except.length),
      )

    const byLength = new Map<number, number[]>([[plain.durationMs, []]])
    for (const moment of this.moments('RDATE')) {
      const length = moment.lasts ? lengthOf(moment, moment.lasts) : plain.durationMs
      if (!byLength.has(length)) byLength.set(length, [])
      byLength.get(length)!.push(inOwnZone(moment))
    }
    const [[, extra], ...periods] = [...byLength] as [[number, number[]], ...[number, number[]][]]
    const listed = (name: 'extra' | 'except', walls: number[]): object =>
      walls.length > 0 ? { [name]: walls } : {}
    const notByRule = [...except, ...periods.flatMap(([, walls]) => walls)]
    if (Math.max(notByRule.length, extra.length) > MAX_DATES)
      throw broken(`it adds or leaves out over ${MAX_DATES} dates; split the series`)
    if (periods.length > MAX_SCHEDULES) throw broken(`its RDATE periods have over ${MAX_SCHEDULES} lengths`)
    return [
      { ...plain, ...rules[0], ...listed('extra', extra), ...listed('except', notByRule) },
      ...rules.slice(1).map((rule) => ({ ...plain, ...rule, ...listed('except', notByRule) })),
      ...periods.map(([durationMs, [start, ...more]]) => ({
        ...plain,
        start: start!,
        durationMs,
        ...listed('extra', more),
        ...listed('except', except),
      })),
    ]
  }
}

interface Shape {
  isAllDay: boolean
  /** An exception is one occurrence, even if it still carries its series' rule. */
  repeats: boolean
}

const isWithinDays = (rule: string): boolean => /HOUR|MINUTE|SECOND/.test(rule)

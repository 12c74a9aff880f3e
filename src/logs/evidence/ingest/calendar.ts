// One VEVENT or VTODO as evidence.
import ICAL from 'ical.js'
import { findIana } from 'windows-iana'
import { utf8 } from '../../../core/bytes.ts'
import { Refusal } from '../../../core/refusal.ts'
import { DAY_MS, type Schedule } from '../rules/payloads.ts'
import { isZone, repeat, toInstant, toWall } from '../schedule.ts'
import type { Block } from './content-lines.ts'
import { type Findings, type Item, personNamed, placeNamed, stampIn, tidy } from './item.ts'

/** A meeting with more is a broadcast, and says little about anyone. */
const MAX_PEOPLE = 200

interface Moment {
  wall: number
  zone: string | null
  isDate: boolean
}

const broken = (problem: string): Refusal => new Refusal('BAD_ITEM', problem)

/** Finds what a TZID means. A name that the system knows beats the file's definition, which may lack the zone's history. */
export class Zones {
  readonly #defined = new Map<string, string>()
  readonly #found = new Map<string, string | undefined>()

  define({ lines }: Block): void {
    const id = lines.find((line) => /^TZID[;:]/i.test(line))?.replace(/^[^:]*:/, '')
    if (id) this.#defined.set(id.replace(/\\(.)/g, '$1').replaceAll('"', '').trim(), lines.join('\r\n'))
  }

  find(given: string): string {
    const id = given.trim()
    if (!this.#found.has(id)) {
      // Some exporters put a path before the name.
      const tails = [3, 2].map((count) => id.split('/').slice(-count).join('/'))
      // For a bare name such as BST, use the file's definition: the system takes BST for Bangladesh.
      const defined = this.#defined.get(id)
      const known = [id, ...tails].filter((name) =>
        /^(UTC|GMT|[A-Z]{3}\d[A-Z]{3}|[\w+-]+(\/[\w+-]+)+)$/i.test(name),
      )
      const names = [
        ...findIana(id, '001'),
        ...known,
        defined,
        ...(/^([A-Z]{3}|BEGIN:.*)$/i.test(id) && !/^[CEW]ET$/.test(id) ? [] : [id]),
      ]
      const usable = names.find((name) => name && isZone(name))
      this.#found.set(id, usable)
    }
    const zone = this.#found.get(id)
    if (!zone) throw broken(`its time zone "${id.slice(0, 100)}" is unknown, and the file does not define it`)
    return zone
  }
}

/** ical.js would make March 2 of February 30, so the text is read here. */
function momentOf(text: unknown, property: ICAL.Property | null, zones: Zones): Moment {
  const [, day, time, utc] = /^(\d{4}-\d\d-\d\d)(?:T::|T(\d\d:\d\d):\d\d(Z)?)?$/.exec(String(text)) ?? []
  const wall = Date.parse(`${day}T${time ? String(text).slice(11, 19).replace(/60$/, '59') : '00:00:00'}Z`)
  if (Number.isNaN(wall) || !new Date(wall).toISOString().startsWith(day!))
    throw broken(`its ${property?.name.toUpperCase() ?? 'UNTIL'} is not a date`)
  const id = property?.getFirstParameter('tzid')
  return { wall, zone: utc ? 'UTC' : time && id ? zones.find(id) : null, isDate: !time }
}

function momentsOf(component: ICAL.Component, name: string, zones: Zones): Moment[] {
  return component.getAllProperties(name).flatMap((property) =>
    property
      .toJSON()
      .slice(3)
      .map((value: unknown) => momentOf([value].flat()[0], property, zones)),
  )
}

const instantOf = ({ wall, zone }: Moment): number => (zone ? toInstant(wall, zone) : wall)

function scheduleOf(component: ICAL.Component, start: Moment, zones: Zones): Schedule {
  const [end] = momentsOf(component, 'dtend', zones)
  const duration = component.getFirstPropertyValue('duration') as ICAL.Duration | null
  const lasts = end
    ? instantOf({ ...end, zone: end.zone ?? start.zone }) - instantOf(start)
    : 1000 * (duration?.toSeconds() ?? 0)
  // Outlook marks an all-day event, and may still give it times.
  const isAllDay = start.isDate || component.getFirstPropertyValue('x-microsoft-cdo-alldayevent') === 'TRUE'
  const durationMs = isAllDay ? Math.max(1, Math.round(lasts / DAY_MS)) * DAY_MS : Math.max(0, lasts)
  const when: Schedule = { start: start.wall, durationMs, isAllDay, zone: start.zone }

  const timeOfDay = ((start.wall % DAY_MS) + DAY_MS) % DAY_MS
  function inOwnZone(moment: Moment): number {
    const { wall, zone, isDate } = moment
    if (isDate) return wall + timeOfDay
    // Exchange gives an all-day series its dates as local midnight, or the second before, in UTC.
    if (start.isDate && zone === 'UTC')
      return Math.round(wall / DAY_MS) * DAY_MS - Number(wall % 60_000 !== 0)
    return zone && start.zone && zone !== start.zone ? toWall(instantOf(moment), start.zone) : wall
  }
  const [extra, except] = ['rdate', 'exdate'].map((name) => momentsOf(component, name, zones).map(inOwnZone))
  const stated = component.getFirstProperty('rrule')?.toJSON()[3]
  if (stated) {
    const { until, ...rest } = stated
    when.rule = String(ICAL.Recur.fromData(rest))
    if (until) when.until = inOwnZone(momentOf(until, null, zones))
    repeat(when.rule, when.start, when.start)
  }
  return { ...when, ...(extra![0] !== undefined && { extra }), ...(except![0] !== undefined && { except }) }
}

function claimsOf(component: ICAL.Component, title: string): Findings['claims'] {
  const claims: Findings['claims'] = [
    { predicate: component.name === 'vtodo' ? 'has_task' : 'has_event', object: title, confidence: 90 },
  ]
  const place = tidy(component.getFirstPropertyValue('location'))
  if (place) claims.push({ subject: placeNamed(place), predicate: 'hosts', object: title, confidence: 80 })
  const people = [...component.getAllProperties('organizer'), ...component.getAllProperties('attendee')]
  for (const person of people.slice(0, MAX_PEOPLE)) {
    const parameter = (name: string): string => tidy(person.getParameter(name))
    const answer = parameter('partstat').toUpperCase()
    const email = /^mailto:(.*@.*)/i.exec(tidy(person.getFirstValue()))?.[1] ?? parameter('email')
    const isPerson = !/^(ROOM|RESOURCE)$/i.test(parameter('cutype'))
    if (answer === 'DECLINED' || !isPerson || !(email || parameter('cn'))) continue
    const predicate = person.name === 'organizer' ? 'organizes' : 'attends'
    const confidence = predicate === 'organizes' || answer === 'ACCEPTED' ? 80 : 50
    claims.push({ subject: personNamed(parameter('cn'), email), predicate, object: title, confidence })
  }
  return claims
}

function describe(when: Schedule): Record<string, string | undefined> {
  const at = (wall: number, later = 0): string => {
    if (when.isAllDay) return new Date(wall + later).toISOString().slice(0, 10)
    return new Date(instantOf({ wall, zone: when.zone, isDate: false }) + later)
      .toISOString()
      .replace('.000Z', when.zone ? 'Z' : '')
  }
  return { start: at(when.start), end: at(when.start, when.durationMs), repeats: when.rule }
}

export function calendarItem({ lines }: Block, zones: Zones): Item {
  // DTSTAMP is when the file was exported, so with it no two exports would agree.
  const text = lines.filter((line) => !/^DTSTAMP[;:]/i.test(line)).join('\r\n')
  const component = new ICAL.Component(ICAL.parse(text))
  const value = (name: string): string => tidy(component.getFirstPropertyValue(name))
  const [uid, title, status] = [value('uid'), value('summary') || '(no title)', value('status').toUpperCase()]
  const isTask = component.name === 'vtodo'
  const [start] = momentsOf(component, isTask ? 'due' : 'dtstart', zones)
  if (!start && !isTask) throw broken('it has no DTSTART')
  const when = start && scheduleOf(component, start, zones)
  const [original] = momentsOf(component, 'recurrence-id', zones)
  const replaces: [number, number] | undefined = original && [instantOf(original), original.wall]
  const modified = stampIn(lines, /^LAST-MODIFIED[;:]/i)
  const revision =
    value('sequence') || modified ? `${value('sequence').padStart(6, '0')}/${modified}` : undefined
  const isOff = status === 'CANCELLED' || status === 'COMPLETED'
  const findings: Findings = { claims: isOff ? [] : claimsOf(component, title) }
  if (!isTask)
    findings.episode = {
      title,
      when: when!,
      series: uid || undefined,
      replaces,
      isCancelled: isOff || undefined,
    }
  if (isTask && !isOff) findings.action = { text: title, when, staysDue: true }
  else if (findings.claims.some(({ subject }) => subject?.type === 'person') && !when?.rule)
    findings.action = { text: `Prepare for ${title}`, when }
  const definition = when?.zone?.startsWith('BEGIN:') ? [when.zone] : []
  return {
    sourceType: 'calendar',
    anchor: uid && replaces ? `${uid}#${new Date(replaces[0]).toISOString()}` : uid || undefined,
    content: utf8(['BEGIN:VCALENDAR', 'VERSION:2.0', ...definition, text, 'END:VCALENDAR', ''].join('\r\n')),
    metadata: { title, location: value('location'), revision, ...(when && describe(when)) },
    findings,
  }
}

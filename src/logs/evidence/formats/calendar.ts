// One VEVENT or VTODO as evidence.
import ICAL from 'ical.js'
import { utf8 } from '../../../core/bytes.ts'
import { Refusal } from '../../../core/refusal.ts'
import {
  type Findings,
  type Item,
  isPersonsAddress,
  type Known,
  personNamed,
  placeNamed,
  stampIn,
  tidy,
} from '../ingest/item.ts'
import type { Schedule } from '../rules/payloads.ts'
import { type Block, ownLines, valueIn } from './content-lines.ts'
import { type Fields, instantOf, type Moment, Times } from './event-times.ts'
import type { Zones } from './zone-names.ts'

/** A meeting with more is a broadcast, and says little about anyone. */
const MAX_PEOPLE = 200
const MAX_DECLINED = 200

const ALL_DAY_MARKS = [
  'X-MICROSOFT-CDO-ALLDAYEVENT',
  'X-MICROSOFT-MSNCALENDAR-ALLDAYEVENT',
  'X-FUNAMBOL-ALLDAY',
]
const LINK =
  /\b[a-z][a-z\d+.-]{1,20}:\/\/([^\s/?#>)]*)[^\s>)]*|\b((?:www|[\w-]{1,63})\.)?(zoom\.us|meet\.google\.com|teams\.(?:microsoft|live)\.com|webex\.com|meet\.jit\.si|whereby\.com)\/\S*|\b(www\.\S+)/gi
const SERVICE =
  /^((r[ée]union|reuni[óã][no]|riunione)( de| di| do)? )?(microsoft teams|ms teams|teams|zoom|google meet|google hangouts?|webex|cisco webex|skype|jitsi|online|join)([ -](meeting|call|besprechung|vergadering|link))?$/i
const DIAL_IN = /\b(pass(code|word)|kenncode|pin|pwd|meeting[ -]id)\b/i

function fieldsOf(block: Block): Fields {
  const fields = new Map<string, string[]>()
  for (const line of ownLines(block)) {
    const name = /^[\w-]+(?=[;:])/.exec(line)?.[0].toUpperCase()
    if (name && !fields.get(name)?.push(line)) fields.set(name, [line])
  }
  return fields
}

/** A line's parameters and its text. One whose parameters are broken still gives its text. */
function parse(line: string): { parameters: Record<string, unknown>; text: string } {
  try {
    const [, parameters, , value] = ICAL.parse.property(line, ICAL.design.icalendar)
    return { parameters, text: tidy(value) }
  } catch {
    return {
      parameters: {},
      text: tidy(/mailto:[^:]*$/i.exec(line)?.[0] ?? line.slice(line.indexOf(':') + 1)),
    }
  }
}

function textIn(fields: Fields, name: string): string {
  const [line] = fields.get(name) ?? []
  return line ? parse(line).text : ''
}

/** A link is no place, and often holds the meeting's password. So only its host is kept. */
function whereOf(location: string): { place: string; online?: string } {
  let online: string | undefined
  const unlinked = location.replace(LINK, (_, host, _prefix, service, site) => {
    online ??= String(host ?? service ?? site).replace(/^.*@|\/.*/g, '')
    return ';'
  })
  const parts = unlinked
    .split(/[;|]|,? +(?:\/|-|or) +|, /)
    .map((part) => part.replace(/^[\s:,<>()[\]-]+|[\s:,<([-]+$/g, ''))
  const service = parts.find((part) => SERVICE.test(part))
  if (online === undefined && !service) return { place: location }
  return {
    place: parts.filter((part) => part && !SERVICE.test(part) && !DIAL_IN.test(part)).join(', '),
    online: online || service,
  }
}

/** The address of the calendar's owner: Google gives it as the calendar's name, and Outlook in a field of its own. */
function ownerOf({ calendar }: Block): string | undefined {
  return [calendar['X-OWNER'], calendar['X-WR-CALNAME']]
    .map((text = '') => text.replace(/^mailto:/i, '').toLowerCase())
    .find(isPersonsAddress)
}

/** The claims about the other people, and who has declined. That is nobody if the user has also agreed to come. */
function peopleOf(
  fields: Fields,
  title: string,
  isOwn: Known['isOwnAddress'],
): { claims: Findings['claims']; declined: string[] } {
  const [claims, declined]: [Findings['claims'], string[]] = [[], []]
  let isGoing = false
  for (const [name, predicate] of [
    ['ORGANIZER', 'organizes'],
    ['ATTENDEE', 'attends'],
  ] as const)
    for (const { parameters, text } of (fields.get(name) ?? []).map(parse)) {
      const [answer, called] = [tidy(parameters.partstat).toUpperCase(), tidy(parameters.cn)]
      // iCloud writes a stand-in for the address, and the real one as a parameter.
      const addresses = [text.replace(/^mailto: ?/i, ''), tidy(parameters.email)]
      const email =
        addresses.find((address) => address.includes('@') && !/@imip\.me\.com$/i.test(address)) ?? ''
      if (answer === 'DECLINED' && email) declined[isOwn(email) ? 'unshift' : 'push'](email)
      if (email && isOwn(email)) isGoing ||= answer === 'ACCEPTED' || answer === 'TENTATIVE'
      const isPerson = email ? isPersonsAddress(email) && !isOwn(email) : called !== ''
      const isThing = /^(ROOM|RESOURCE|GROUP)$/i.test(tidy(parameters.cutype))
      if (answer === 'DECLINED' || !isPerson || isThing || claims.length === MAX_PEOPLE) continue
      const confidence = predicate === 'organizes' || answer === 'ACCEPTED' ? 80 : 50
      claims.push({ subject: personNamed(called, email), predicate, object: title, confidence })
    }
  return { claims, declined: isGoing ? [] : declined.slice(0, MAX_DECLINED) }
}

function describe(when: Schedule, laterMs = 0): Record<string, string | undefined> {
  const begins = instantOf({ wall: when.start, zone: when.zone, isDate: false }) + laterMs
  const at = (time: number): string =>
    when.isAllDay
      ? new Date(time).toISOString().slice(0, 10)
      : new Date(time).toISOString().replace('.000Z', when.zone ? 'Z' : '')
  return { start: at(begins), end: at(begins + when.durationMs), repeats: when.rule }
}

/** A task falls when it is due. But its rule and its exceptions count from its DTSTART, and it is due so long after. */
function taskTimes(
  start: Moment | undefined,
  times: Times,
  repeats: boolean,
): { first?: Moment; dueAfterMs?: number } {
  const [[due], { end }] = [times.moments('DUE'), times]
  if (start && repeats) {
    const afterMs = due ? instantOf({ ...due, zone: due.zone ?? start.zone }) - instantOf(start) : end
    return { first: start, dueAfterMs: typeof afterMs === 'number' && afterMs > 0 ? afterMs : undefined }
  }
  return {
    first: due ?? (start && typeof end === 'number' ? { ...start, wall: start.wall + end } : undefined),
  }
}

/** What different events in its file have in common with it, if any do. */
export type Shared = 'uid' | 'time and title' | undefined

export function calendarItem(block: Block, zones: Zones, known: Known, shared: Shared): Item {
  if (/^(REPLY|COUNTER|DECLINECOUNTER|REFRESH)$/i.test(block.calendar.METHOD ?? ''))
    throw new Refusal(
      'BAD_ITEM',
      'it is an answer to an invitation, and not the event; ingest the invitation',
    )
  const fields = fieldsOf(block)
  const value = (name: string): string => textIn(fields, name)
  const word = (name: string): string => valueIn(fields.get(name)?.[0] ?? '').toUpperCase()
  const [uid, title, status] = [value('UID'), value('SUMMARY') || '(no title)', word('STATUS')]
  const isTask = block.name === 'VTODO'
  const times = new Times(fields, zones)
  const [original] = times.moments('RECURRENCE-ID')
  const replaces: [number, number] | undefined = original && [instantOf(original), original.wall]
  const repeats = !original && Boolean(word('RRULE') || word('RDATE') || word('EXDATE'))

  const isWithdrawn = block.calendar.METHOD?.toUpperCase() === 'CANCEL'
  const isCancelled = isWithdrawn || /^CANCELL?ED$/.test(status)
  // A task that repeats keeps the date on which it was last done.
  const hasDoneMark = Boolean(word('COMPLETED')) || Number(word('PERCENT-COMPLETE')) === 100
  const isOff = isCancelled || status === 'COMPLETED' || (isTask && hasDoneMark && !(repeats && status))

  const [start] = times.moments('DTSTART')
  const { first, dueAfterMs } = isTask
    ? taskTimes(start, times, repeats)
    : { first: start, dueAfterMs: undefined }
  if (!first && !isTask && !(isOff && uid)) throw new Refusal('BAD_ITEM', 'it has no DTSTART')
  const isAllDay = Boolean(first?.isDate) || ALL_DAY_MARKS.some((mark) => /^(TRUE|1)$/.test(word(mark)))
  const ownZone = isAllDay || first?.zone ? undefined : zones.lookUp(block.calendar['X-WR-TIMEZONE'] ?? '')
  const schedules = first
    ? times.schedules({ ...first, zone: first.zone ?? ownZone ?? null }, isTask ? 0 : (times.end ?? 0), {
        isAllDay,
        repeats,
      })
    : []
  const [when] = schedules

  const owner = ownerOf(block)
  const { place, online } = whereOf(value('LOCATION'))
  const people = peopleOf(
    fields,
    title,
    (email) => known.isOwnAddress(email) ?? email.toLowerCase() === owner,
  )
  const claims = [
    { predicate: isTask ? 'has_task' : 'has_event', object: title, confidence: 90 },
    ...(place ? [{ subject: placeNamed(place), predicate: 'hosts', object: title, confidence: 80 }] : []),
    ...people.claims,
  ]
  const findings: Findings = { claims: isOff ? [] : claims }
  // A task has no episode, but for one that takes its occurrence out of the series.
  if (!isTask || replaces)
    findings.episodes = (when ? schedules : [{ start: 0, durationMs: 0, isAllDay, zone: null }]).map(
      (when) => ({
        title,
        when,
        series: uid || undefined,
        replaces,
        isCancelled: isOff || isTask || undefined,
      }),
    )
  if (isTask && !isOff) findings.action = { text: title, when, staysDue: true }
  else if (!isOff && people.claims.length > 0 && !when?.rule)
    findings.action = { text: `Prepare for ${title}`, when }

  const modified = stampIn(block.lines, /^LAST-MODIFIED[;:]/i)
  const sequence = word('SEQUENCE').replace(/^\+?0*(\d{1,12}).*|.*/, '$1')
  const metadata = {
    title,
    location: place,
    online,
    revision: sequence || modified ? `${sequence.padStart(6, '0')}/${modified}` : undefined,
    ...(when && describe(when, dueAfterMs)),
    exported: modified ? undefined : stampIn(block.lines, /^DTSTAMP[;:]/i),
    due_after_ms: dueAfterMs?.toString(),
    status: isWithdrawn ? 'withdrawn' : isCancelled ? 'cancelled' : undefined,
    range: /;RANGE="?THISANDFUTURE/i.test(fields.get('RECURRENCE-ID')?.[0] ?? '') ? 'onward' : undefined,
    declined: people.declined.map(known.tagOf).join(' '),
  }
  // DTSTAMP is when the file was exported, so with it no two exports would agree.
  const text = block.lines.filter((line) => !/^DTSTAMP[;:]/i.test(line))
  const heading = [
    ...(isWithdrawn && uid ? ['METHOD:CANCEL'] : []),
    ...(first?.zone?.startsWith('BEGIN:') ? [first.zone] : []),
  ]
  const anchor = uid && replaces ? `${uid}#${new Date(replaces[0]).toISOString()}` : uid || undefined
  const { start: startText = '' } = metadata as { start?: string }
  return {
    sourceType: 'calendar',
    kind: isTask ? 'tasks' : 'events',
    anchor,
    ownAnchor: anchor
      ? {
          anchor: tidy(
            `${anchor.slice(0, 1000)}#${startText} ${title}${shared === 'time and title' ? ` ${place}` : ''}`,
          ),
          isNeeded: shared !== undefined,
        }
      : undefined,
    content: utf8(['BEGIN:VCALENDAR', 'VERSION:2.0', ...heading, ...text, 'END:VCALENDAR', ''].join('\r\n')),
    metadata,
    findings,
    owner,
  }
}

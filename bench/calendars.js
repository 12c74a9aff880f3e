// A calendar as Google exports it: about 880 bytes an event, with the fields that no reader needs.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Random } from '../dist/sim/random.js'

/** The calendar's last events lie four weeks after this, and the rest lie before, five a day. */
export const TODAY_MS = Date.UTC(2027, 0, 11)

const WORDS = `budget review planning lunch call design weekly launch hiring roadmap dentist school report
  garden dinner project visit audit training workshop quarterly customer release support travel`.split(/\s+/)
const OWNER = 'owner@example.org'

const stampOf = (ms) => new Date(ms).toISOString().replace(/[-:]|\..*/g, '')
const folded = (line) => line.match(/.{1,74}/g).join('\r\n ')

function eventOf(index, random) {
  const below = (most) => random.below(most)
  const words = (count) => Array.from({ length: count }, () => WORDS[below(WORDS.length)]).join(' ')
  const start = TODAY_MS + (28 - Math.floor(index / 5)) * 86_400_000 + (8 + 2 * (index % 5)) * 3_600_000
  const guests = Array.from({ length: below(5) }, () => Math.floor(400 * random.next() ** 2))
  const attendee = (name, email) =>
    `ATTENDEE;CUTYPE=INDIVIDUAL;ROLE=REQ-PARTICIPANT;PARTSTAT=ACCEPTED;CN=${name};X-NUM-GUESTS=0:mailto:${email}`
  const people = [
    `ORGANIZER;CN=${OWNER}:mailto:${OWNER}`,
    attendee(OWNER, OWNER),
    ...guests.map((guest) => attendee(`Guest ${guest}`, `guest${guest}@example.org`)),
  ]
  // One event in 25 is a series. Ten of those still run, and the others have ended.
  const end = index < 250 ? '' : index % 2 ? ';COUNT=12' : `;UNTIL=${stampOf(start + 90 * 86_400_000)}Z`
  return [
    'BEGIN:VEVENT',
    `DTSTART;TZID=Europe/Berlin:${stampOf(start)}`,
    `DTEND;TZID=Europe/Berlin:${stampOf(start + 3_600_000)}`,
    ...(index % 25 === 0 ? [`RRULE:FREQ=WEEKLY${end}`] : []),
    `DTSTAMP:${stampOf(TODAY_MS)}Z`,
    `UID:${Array.from({ length: 26 }, () => below(32).toString(32)).join('')}@google.com`,
    ...(guests.length > 0 ? people : []),
    `CREATED:${stampOf(start - 1000 * below(2e6))}Z`,
    `DESCRIPTION:${words(below(39))}`,
    `LAST-MODIFIED:${stampOf(start - 1000 * below(1e5))}Z`,
    ...(below(2) ? [`LOCATION:Room ${below(50)}`] : []),
    `SEQUENCE:${below(3)}`,
    'STATUS:CONFIRMED',
    `SUMMARY:${words(2 + below(2))}`,
    'TRANSP:OPAQUE',
    'END:VEVENT',
  ].map(folded)
}

/** Saves a calendar of `count` events, and returns its path. A larger one reaches further into the past. */
export function saveCalendar(count, dir) {
  const random = new Random(1, 'calendar')
  const events = Array.from({ length: count }, (_, index) => eventOf(index, random).join('\r\n'))
  const path = join(dir, 'calendar.ics')
  writeFileSync(
    path,
    ['BEGIN:VCALENDAR', 'VERSION:2.0', `X-WR-CALNAME:${OWNER}`, ...events, 'END:VCALENDAR', ''].join('\r\n'),
  )
  return path
}

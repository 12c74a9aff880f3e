// Random rules, from the text of a calendar to their dates, against rrule: a port of Python's dateutil.
import fc from 'fast-check'
import rrule from 'rrule'
import { expect, test } from 'vitest'
import { itemsIn } from '../../../src/logs/evidence/formats/book.ts'
import { endOf } from '../../../src/logs/evidence/time/schedule.ts'
import { occurrences } from '../../../src/logs/evidence/time/series.ts'
import { calendar, event } from '../../support/meshes.ts'
import { isSoak } from '../../support/nodes.ts'

const DAY = 86_400_000
const DAYS = ['MO', 'TU', 'WE', 'TH', 'FR', 'SA', 'SU']
/** How many days of each frequency are compared. */
const SPANS = { YEARLY: 9000, MONTHLY: 2500, WEEKLY: 900, DAILY: 500, HOURLY: 40, MINUTELY: 2 }

const stamp = (ms) => new Date(ms).toISOString().replace(/[-:]|\.\d+/g, '')
const between = (min, max) => fc.integer({ min, max })
const signed = (most) => between(-most, most).filter((value) => value !== 0)
const some = (values) => fc.uniqueArray(values, { minLength: 1, maxLength: 3 })
const maybe = (values) => fc.option(values, { freq: 2, nil: undefined })
const weekday = fc.constantFrom(...DAYS)
const numbered = (most) => fc.tuple(signed(most), weekday).map((pair) => pair.join(''))
const anyOf = (...shapes) => fc.oneof(...shapes.map((shape) => fc.record(shape)))

// Every rule has dates, since rrule searches to the year 9999 for one that has none.
const months = maybe(some(between(1, 12)))
const weekdays = fc.uniqueArray(weekday, { minLength: 2 })
const PARTS = {
  YEARLY: anyOf(
    { BYMONTH: months },
    { BYMONTH: months, BYMONTHDAY: some(signed(29)) },
    { BYMONTH: months, BYDAY: some(numbered(5)) },
    { BYDAY: some(numbered(52)) },
    { BYYEARDAY: some(signed(365)) },
    // A first or last week may reach into another year. We count such a day with its week, and rrule with its date.
    { BYWEEKNO: some(signed(51).filter((week) => Math.abs(week) > 1)), BYDAY: some(weekday) },
    { BYMONTH: months, BYDAY: weekdays, BYSETPOS: some(signed(4)) },
  ),
  MONTHLY: anyOf(
    { BYMONTHDAY: maybe(some(signed(31))) },
    { BYDAY: some(numbered(5)) },
    { BYDAY: weekdays, BYMONTHDAY: maybe(some(signed(31))) },
    { BYDAY: weekdays, BYSETPOS: some(signed(4)) },
    { BYMONTHDAY: fc.constant([28, 29, 30]), BYSETPOS: fc.constant([-1]) },
  ),
  WEEKLY: anyOf({ BYDAY: maybe(some(weekday)), BYMONTH: months, BYHOUR: maybe(some(between(0, 23))) }),
  DAILY: anyOf(
    { BYDAY: maybe(weekdays), BYMONTH: months },
    { BYMONTHDAY: some(signed(31)), BYMINUTE: maybe(some(between(0, 59))) },
  ),
  HOURLY: anyOf({ BYDAY: maybe(weekdays), BYMINUTE: maybe(some(between(0, 59))) }),
  MINUTELY: anyOf({ BYHOUR: maybe(some(between(0, 23))) }),
}

const rules = fc.constantFrom(...Object.keys(SPANS)).chain((FREQ) =>
  fc.record({
    FREQ: fc.constant(FREQ),
    parts: PARTS[FREQ],
    INTERVAL: maybe(fc.constantFrom(2, 3, 5)),
    WKST: maybe(weekday),
    start: between(0, 40 * 365 * 96).map((quarters) => Date.UTC(1995, 0) + quarters * 900_000),
    end: fc.oneof(
      fc.constant({}),
      fc.record({ COUNT: between(1, 40) }),
      fc.record({ share: between(0, 100) }),
    ),
    skipped: between(0, 90),
  }),
)

test('a rule gives the dates that an independent expander gives, from whatever day one looks', () => {
  let compared = 0
  fc.assert(
    fc.property(fc.noBias(rules), ({ parts, start, end: { share, COUNT }, skipped, ...plain }) => {
      const spanMs = SPANS[plain.FREQ] * DAY
      const UNTIL = share === undefined ? undefined : stamp(start + (spanMs * share) / 100)
      // rrule takes the times of a day in the order in which they are listed.
      const rule = Object.entries({ ...plain, ...parts, COUNT, UNTIL })
        .filter(([, value]) => value !== undefined)
        .map(([name, value]) => `${name}=${[value].flat().toSorted((a, b) => a - b)}`)
        .join(';')
      const [from, to] = [start + (spanMs * skipped) / 100, start + spanMs]
      const theirs = rrule
        .rrulestr(`DTSTART:${stamp(start)}\nRRULE:${rule}`)
        .between(new Date(from), new Date(to - 1), true)
      // An event's start is an occurrence, whether or not its rule gives it.
      const expected = [...new Set([...(skipped === 0 ? [start] : []), ...theirs.map(Number)])]

      const [{ findings }] = itemsIn(
        '',
        Buffer.from(calendar(event('a', `DTSTART:${stamp(start)}`, `RRULE:${rule}`))),
      )
      const { when } = findings.episodes[0]
      const ours = [...occurrences(when, { from, to, reader: 'UTC' })].map((found) => found.start)
      expect(ours.map(stamp), `${stamp(start)} ${rule}`).toEqual(expected.map(stamp))
      expect(endOf(when)).toBeGreaterThanOrEqual(expected.at(-1) ?? start)
      compared += expected.length
    }),
    { numRuns: isSoak ? 20_000 : 500 },
  )
  expect(compared).toBeGreaterThan(10_000)
})

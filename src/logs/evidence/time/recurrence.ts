// Recurrence rules (RFC 5545 §3.3.10). They are expanded in wall time: a clock's reading, written as if it were UTC.
import { RRuleTemporal } from 'rrule-temporal'
import { messageOf, Refusal } from '../../../core/refusal.ts'
import { DAY_MS } from '../rules/payloads.ts'

/** The library gives up after so many steps in one window, so that a rule such as February 30, daily, ends. */
const BOUNDS = { maxIterations: 50_000, maxCandidateEvaluations: 500_000, cache: false }
const MAX_WINDOWS = 40
/** A rule with a larger COUNT is indexed as if it had no end. */
const MAX_COUNTED = 1000
const MAX_INTERVAL = 100_000

/** For each frequency, how many days are expanded at a time. */
const WINDOW_DAYS: Record<string, number> = {
  SECONDLY: 0.125,
  MINUTELY: 4,
  HOURLY: 60,
  DAILY: 400,
  WEEKLY: 1000,
  MONTHLY: 4000,
  YEARLY: 40_000,
}
/** The calendars that the library knows (RFC 7529). It would take any other for ours, in silence. */
const SCALES = ['GREGORIAN', 'CHINESE', 'HEBREW', 'INDIAN']
const WEEKDAYS = ['SU', 'MO', 'TU', 'WE', 'TH', 'FR', 'SA']
const WEEKDAY = /^(-?([1-9]|[1-4]\d|5[0-3]))?(SU|MO|TU|WE|TH|FR|SA)$/
/** The least and the most that each list may hold. Where a value may count from the end, it is never 0. */
const RANGES: Record<string, [number, number]> = {
  BYSECOND: [0, 60],
  BYMINUTE: [0, 59],
  BYHOUR: [0, 23],
  BYMONTHDAY: [-31, 31],
  BYYEARDAY: [-366, 366],
  BYWEEKNO: [-53, 53],
  BYMONTH: [1, 13],
  BYSETPOS: [-366, 366],
}

const badRule = (problem: string): Refusal => new Refusal('BAD_ITEM', `its rule ${problem}`)

function listIn(name: string, text: string): string[] {
  const [least = 0, most = 0] = RANGES[name] ?? []
  const values = text.split(',').map((value) => value.replace(/^\+?(-?)0*(?=\d)/, '$1'))
  const kept = [...new Set(values)].filter((value) => value && (value !== '0' || least === 0))
  // A calendar other than the Gregorian may have a leap month, such as 5L.
  const numberOf = (value: string): number => Number(name === 'BYMONTH' ? value.replace(/L$/, '') : value)
  const wrong = kept.find((value) =>
    name === 'BYDAY'
      ? !WEEKDAY.test(value)
      : !(Number.isInteger(numberOf(value)) && numberOf(value) >= least && numberOf(value) <= most),
  )
  if (wrong) throw badRule(`has "${wrong.slice(0, 20)}" in ${name}`)
  return kept
}

/**
 * A rule as exporters write it, in one spelling and with its UNTIL apart. Empty parts and vendors' parts are dropped,
 * and a COUNT below 1 means none. It is undefined if nothing is left.
 */
export function readRule(text: string, isAllDay = false): { rule: string; until?: string } | undefined {
  const written = text.toUpperCase().replace(/[\s\\"]|^RRULE:/g, '')
  const parts = new Map(written.split(';').map((part) => part.split('=', 2) as [string, string]))
  const frequency = parts.get('FREQ') ?? ''
  if (/^;*$/.test(written) || (parts.has('FREQ') && ['', 'NONE'].includes(frequency))) return undefined
  if (!WINDOW_DAYS[frequency]) throw badRule('has no FREQ, such as FREQ=WEEKLY')
  const [count, interval] = ['COUNT', 'INTERVAL'].map((name) => Number(parts.get(name) || 0)) as [
    number,
    number,
  ]
  if (!Number.isSafeInteger(count) || !Number.isInteger(interval) || interval > MAX_INTERVAL)
    throw badRule(`must have a whole COUNT, and an interval of at most ${MAX_INTERVAL}`)
  if (WINDOW_DAYS[frequency] < WINDOW_DAYS.HOURLY! && count > BOUNDS.maxIterations)
    throw badRule(`counts over ${BOUNDS.maxIterations} minutes or seconds; give it an UNTIL instead`)
  const scale = parts.get('RSCALE') || 'GREGORIAN'
  if (!SCALES.includes(scale))
    throw badRule(`counts in the calendar ${scale.slice(0, 30)}, which is unknown here`)
  // Another calendar's dates are slow to work out, and only its months and years differ from ours.
  if (scale !== 'GREGORIAN' && !['MONTHLY', 'YEARLY'].includes(frequency))
    throw badRule('counts in another calendar, and so must be monthly or yearly')
  const lists = [...parts]
    .filter(([name]) => name === 'BYDAY' || (RANGES[name] && !(isAllDay && RANGES[name][0] === 0)))
    .map(([name, value = '']) => [name, listIn(name, value).join()])
  const weekStart = parts.get('WKST') ?? ''
  const stated = [
    ['FREQ', frequency],
    ['COUNT', count > 0 && count],
    ['INTERVAL', interval > 1 && interval],
    ...lists,
    ['WKST', weekStart !== 'MO' && WEEKDAYS.includes(weekStart) && weekStart],
    ['RSCALE', parts.get('RSCALE')],
    ['SKIP', parts.get('RSCALE') && parts.get('SKIP')],
  ].filter(([, value]) => value)
  return { rule: stated.map((part) => part.join('=')).join(';'), until: parts.get('UNTIL') || undefined }
}

function expanderOf(rule: string, start: number, maxIterations = BOUNDS.maxIterations): RRuleTemporal {
  const first = new Date(start)
  // A week's number alone leaves the day open, and what a rule leaves open comes from its start.
  const weekday =
    /BYWEEKNO/.test(rule) && !/BY(MONTH|YEAR)?DAY/.test(rule) ? `;BYDAY=${WEEKDAYS[first.getUTCDay()]}` : ''
  const stamp = first.toISOString().replace(/[-:]|\.\d+/g, '')
  return new RRuleTemporal({
    rruleString: `DTSTART:${stamp}\nRRULE:${rule}${weekday}`,
    ...BOUNDS,
    maxIterations,
  })
}

/** The wall times that a rule gives from `first` to `last`, in order. It works out only as many as are taken. */
export function* repeat(rule: string, start: number, first: number, last: number): Generator<number> {
  const windowMs = DAY_MS * (WINDOW_DAYS[/FREQ=(\w+)/.exec(rule)?.[1] ?? ''] ?? 1)
  try {
    const expander = expanderOf(rule, start)
    let from = Math.max(start, first)
    for (let windows = 0; from <= last && windows < MAX_WINDOWS; windows++, from += windowMs) {
      const found = expander.between(new Date(from), new Date(Math.min(last, from + windowMs - 1)), true)
      for (const { epochMilliseconds } of found) yield epochMilliseconds
    }
  } catch (error) {
    // The library throws plain errors, both at a rule that it cannot read and at its bounds.
    throw badRule(`cannot be worked out: ${messageOf(error)}`)
  }
}

/** The last wall time that a rule with a small COUNT gives. Any other rule counts as endless. */
export function lastOf(rule: string, start: number): number {
  if (rule.includes('RSCALE') || !(Number(/COUNT=(\d+)/.exec(rule)?.[1]) <= MAX_COUNTED)) return Infinity
  try {
    return (
      expanderOf(rule, start, 2 * MAX_COUNTED)
        .all()
        .at(-1)?.epochMilliseconds ?? start
    )
  } catch {
    return Infinity
  }
}

/** The first so many. */
export function take<T>(items: Iterable<T>, most: number): T[] {
  const taken: T[] = []
  for (const item of items) if (taken.push(item) === most) break
  return taken
}

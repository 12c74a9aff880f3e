// The salience projection: what matters now, and why.
import type { OpId } from '../rules/ids.ts'
import { isA, type Op } from '../rules/op.ts'
import { DAY_MS } from '../rules/payloads.ts'
import { INDEX, SHORT_DAYS } from '../store/indexes.ts'
import type { Projection } from '../store/projection.ts'
import type { Occurrence } from '../time/schedule.ts'
import type { Span } from '../time/series.ts'
import { readersZone } from '../time/zones.ts'
import type { Described, Detail } from './detail.ts'
import { Occasions } from './occasions.ts'

export const WEIGHTS = { upcoming: 0.25, openLoop: 0.25, recency: 0.2, corroboration: 0.2, affinity: 0.1 }
const HALF_LIFE_DAYS = 7
/** An entity's familiarity stops growing at this many sources. */
const FAMILIAR = 32
/** A wish that comes round each year is neither open nor new until it is this near. */
const NEAR_MS = 2 * DAY_MS

const halved = (ageMs: number): number => 0.5 ** Math.max(0, ageMs / DAY_MS / HALF_LIFE_DAYS)

export interface Salient {
  id: OpId
  kind: string
  summary: string
  /** Its next occurrence. */
  start?: string
  end?: string
  isAllDay?: boolean
  /** Who else takes part, and where, by name. */
  people: string[]
  places: string[]
  /** The host or the service of an online meeting. */
  online?: string
  score: number
  /** Each from 0 to 1, before its weight. */
  parts: typeof WEIGHTS
}

export interface SalienceOptions {
  now?: number
  /** How far ahead to look. The default is 14. */
  days?: number
  /** The zone for all-day and floating times. The default is this machine's. */
  zone?: string
  limit?: number
}

export class Salience {
  readonly #projection: Projection
  readonly #detail: Detail

  /** @internal */
  constructor(projection: Projection, detail: Detail) {
    this.#projection = projection
    this.#detail = detail
  }

  async #candidates({ from, to }: Span): Promise<Set<OpId>> {
    const projection = this.#projection
    const candidates = new Set<OpId>()
    for (const [first, last] of [
      [INDEX.starting(from - (SHORT_DAYS + 2) * DAY_MS), INDEX.starting(to + DAY_MS)],
      [INDEX.ending(from - 2 * DAY_MS), INDEX.ending(Infinity)],
    ])
      for await (const id of projection.ids(first!, last)) candidates.add(id)
    for await (const pin of projection.ids(INDEX.ofType('pin'))) {
      const [pinned] = projection.vertex(pin)!.supports
      candidates.add(this.#episodeBehind(projection.log.get(pinned!)) ?? pinned!)
    }
    return candidates
  }

  /** The event that an action is the extractor's "Prepare for". The agenda shows the two as one. */
  #episodeBehind(op: Op): OpId | undefined {
    if (!isA(op, 'action') || !op.payload.key || !op.supports[1]) return undefined
    const behind = this.#projection.log.get(op.supports[1])
    return isA(behind, 'episode') && op.payload.text === `Prepare for ${behind.payload.title}`
      ? behind.op_id
      : undefined
  }

  #preparationFor(id: OpId): Described | undefined {
    const projection = this.#projection
    const found = projection.vertex(id)!.above.find((other) => this.#episodeBehind(projection.log.get(other)))
    return found && this.#detail.record(found)
  }

  async #rank(
    op: Op,
    record: Described,
    next: Occurrence | undefined,
    span: Span,
    occasions: Occasions,
  ): Promise<Salient> {
    const projection = this.#projection
    const { people, places, tallies } = await occasions.companyIn(op.supports)
    const when = isA(op, 'episode', 'action') ? op.payload.when : undefined
    const preparation = isA(op, 'episode') ? this.#preparationFor(op.op_id) : undefined
    const isYearlyWish =
      isA(op, 'action') && !op.payload.staysDue && when?.isAllDay && when.rule?.startsWith('FREQ=YEARLY')
    const isDormant = isYearlyWish && next && next.start > span.from + NEAR_MS
    const isOpen = preparation
      ? preparation.state === 'live' && !preparation.isConfirmed && !preparation.isHidden
      : isA(op, 'action') || (isA(op, 'episode') && !when!.isAllDay)
    const isVouched =
      record.isConfirmed ||
      op.supports.some((support) => projection.vertex(support)!.marks.verdict?.[1] === 'confirm')
    const sources = tallies.map((tally) => Object.values(tally).reduce((sum, count) => sum + count, 0))
    const parts = {
      upcoming: next
        ? Math.min(halved(span.from - next.end), (span.to - next.start) / (span.to - span.from))
        : 0,
      openLoop: Number(isOpen && !isDormant),
      recency: isDormant ? 0 : halved(span.from - op.timestamp[0]),
      corroboration: isVouched
        ? 1
        : tallies.filter((tally) => Object.keys(tally).length > 1).length / (tallies.length || 1),
      affinity:
        record.isPinned || preparation?.isPinned
          ? 1
          : Math.min(1, Math.log2(Math.max(1, ...sources)) / Math.log2(FAMILIAR)),
    }
    const score = Object.entries(WEIGHTS).reduce(
      (sum, [name, weight]) => sum + weight * parts[name as keyof typeof parts],
      0,
    )
    const times = next && {
      start: new Date(next.start).toISOString(),
      end: new Date(next.end).toISOString(),
      isAllDay: when!.isAllDay,
    }
    const { online } = occasions.metadataOf(op)
    // A birthday rests on its whole card, but is not held at the card's address.
    const company = { people, places: isYearlyWish ? [] : places, ...(online && { online }) }
    return { id: op.op_id, kind: record.kind, summary: record.summary, ...times, ...company, score, parts }
  }

  /** Episodes and open actions that are due, and whatever is pinned; best first. Each comes once, at its next occurrence. */
  async today({
    now = Date.now(),
    days = 14,
    zone = readersZone(),
    limit = 20,
  }: SalienceOptions = {}): Promise<Salient[]> {
    const projection = this.#projection
    const span = { from: now, to: now + days * DAY_MS, reader: zone }
    const occasions = await Occasions.of(projection)
    const due: { names: string[]; entry?: Salient }[] = []
    for (const id of await this.#candidates(span)) {
      const { state, marks } = projection.vertex(id)!
      const op = projection.log.get(id)
      if (state !== 'live' || this.#episodeBehind(op)) continue
      const isPinned = marks.pin?.[1] || (isA(op, 'episode') && this.#preparationFor(id)?.isPinned)
      const isTimed = isA(op, 'episode', 'action')
      const from = isA(op, 'action') && op.payload.staysDue ? -Infinity : now
      const next = isTimed ? await occasions.first(op, { ...span, from }) : undefined
      if (!next && !isPinned && !(isA(op, 'action') && !op.payload.when) && !marks.hide?.[1]) continue

      const record = this.#detail.record(id)
      if (record.isCancelled) continue
      // One event may have several schedules, and may be in several calendars.
      const names = [
        isA(op, 'episode') && op.payload.key ? `${op.supports[0]} ${record.summary}` : id,
        next && !op.filter
          ? `${record.kind} ${next.start} ${next.end} ${record.summary} ${occasions.metadataOf(op).location}`
          : id,
      ]
      const isOver = record.isHidden || (isA(op, 'action') && record.isConfirmed)
      const isDeclined = isTimed && !isPinned && !record.isConfirmed && occasions.isDeclined(op)
      if (isOver) due.push({ names })
      else if (!isDeclined) due.push({ names, entry: await this.#rank(op, record, next, span, occasions) })
    }
    return distinct(due).sort(bestFirst).slice(0, limit)
  }
}

const bestFirst = (a: Salient, b: Salient): number => b.score - a.score || (a.id < b.id ? -1 : 1)

/** Of entries that share a name, the earliest and best stands for all. A name with no entry is one that the user has put away. */
function distinct(due: { names: string[]; entry?: Salient }[]): Salient[] {
  const taken = new Set(due.flatMap(({ names, entry }) => (entry ? [] : names)))
  const startOf = ({ start }: Salient): number => (start ? Date.parse(start) : Number.MAX_SAFE_INTEGER)
  const kept: Salient[] = []
  const listed = due.flatMap(({ names, entry }) => (entry ? { names, entry } : []))
  for (const { names, entry } of listed.sort(
    (a, b) => startOf(a.entry) - startOf(b.entry) || bestFirst(a.entry, b.entry),
  )) {
    if (!names.some((name) => taken.has(name))) kept.push(entry)
    for (const name of names) taken.add(name)
  }
  return kept
}

// The salience projection: what matters now, and why.
import type { EntityId, OpId } from '../rules/ids.ts'
import { isA, type Op } from '../rules/op.ts'
import { DAY_MS, entitiesIn } from '../rules/payloads.ts'
import { type Occurrence, occurrences, readersZone } from '../schedule.ts'
import { dayOf, INDEX, type Projection, SHORT_DAYS } from '../store/projection.ts'
import type { Detail } from './detail.ts'

export const WEIGHTS = { upcoming: 0.25, openLoop: 0.25, recency: 0.2, corroboration: 0.2, affinity: 0.1 }
const HALF_LIFE_DAYS = 7
/** An entity's familiarity stops growing at this many sources. */
const FAMILIAR = 32

export interface Salient {
  id: OpId
  kind: string
  summary: string
  /** Its next occurrence. */
  start?: string
  end?: string
  isAllDay?: boolean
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

  async #next(
    op: Op<'episode' | 'action'>,
    from: number,
    to: number,
    zone: string,
  ): Promise<Occurrence | undefined> {
    const replaced = new Set<number | undefined>()
    if (isA(op, 'episode') && op.payload.series && op.payload.replaces === undefined)
      for await (const other of this.#projection.liveOps(INDEX.replacing(op.payload.series)))
        replaced.add((other as Op<'episode'>).payload.replaces![op.payload.when.zone ? 0 : 1])
    return (
      op.payload.when && occurrences(op.payload.when, from, to, zone).find(({ name }) => !replaced.has(name))
    )
  }

  /** How many live sources mention the entity, and of how many types. */
  async #familiarity(entity: EntityId): Promise<{ count: number; types: number }> {
    const types = new Set<string>()
    let count = 0
    for await (const op of this.#projection.liveOps(INDEX.naming(entity))) {
      for (const type of this.#projection.log.label(op.op_id).sources) types.add(type)
      if (isA(op, 'entity') && ++count === FAMILIAR) break
    }
    return { count, types: types.size }
  }

  /** Episodes and open actions that are due, and whatever is pinned; best first. */
  async today({
    now = Date.now(),
    days = 14,
    zone = readersZone(),
    limit = 20,
  }: SalienceOptions = {}): Promise<Salient[]> {
    const projection = this.#projection
    const until = now + days * DAY_MS
    const candidates = new Set<OpId>()
    // Day 0 holds the schedules that are not indexed by their day.
    for await (const id of projection.ids(INDEX.onDay(0))) candidates.add(id)
    const [firstDay, lastDay] = [dayOf(now) - SHORT_DAYS - 2, dayOf(until) + 1]
    for await (const id of projection.ids(INDEX.onDay(firstDay), INDEX.onDay(lastDay))) candidates.add(id)
    for await (const pin of projection.ids(INDEX.ofType('pin')))
      candidates.add(projection.vertex(pin)!.supports[0]!)

    const ranked: Salient[] = []
    for (const id of candidates) {
      if (projection.stateOf(id) !== 'live') continue
      const [op, record] = [projection.log.get(id), this.#detail.record(id)]
      const isAction = isA(op, 'action')
      if (record.isHidden || record.isCancelled || (isAction && record.isConfirmed)) continue
      const from = record.staysDue ? -Infinity : now
      const next = isA(op, 'episode', 'action') ? await this.#next(op, from, until, zone) : undefined
      if (!next && !record.isPinned && !(isAction && !op.payload.when)) continue

      const entities = await Promise.all(
        entitiesIn(op.payload)
          .slice(0, 20)
          .map((entity) => this.#familiarity(entity)),
      )
      const isVouched =
        record.isConfirmed ||
        op.supports.some((support) => projection.vertex(support)!.marks.verdict?.[1] === 'confirm')
      const parts = {
        upcoming: next ? Math.min(1, (until - next.start) / (until - now)) : 0,
        openLoop: Number(isAction),
        recency: 0.5 ** Math.max(0, (now - op.timestamp[0]) / DAY_MS / HALF_LIFE_DAYS),
        corroboration: isVouched
          ? 1
          : entities.filter(({ types }) => types > 1).length / (entities.length || 1),
        affinity: record.isPinned
          ? 1
          : Math.log2(Math.max(1, ...entities.map(({ count }) => count))) / Math.log2(FAMILIAR),
      }
      const score = Object.entries(WEIGHTS).reduce(
        (sum, [name, weight]) => sum + weight * parts[name as keyof typeof parts],
        0,
      )
      const isAllDay = (record.when as { isAllDay: boolean } | undefined)?.isAllDay
      const times = next && {
        start: new Date(next.start).toISOString(),
        end: new Date(next.end).toISOString(),
        isAllDay,
      }
      ranked.push({ id, kind: record.kind, summary: record.summary, ...times, score, parts })
    }
    return ranked.sort((a, b) => b.score - a.score || (a.id < b.id ? -1 : 1)).slice(0, limit)
  }
}

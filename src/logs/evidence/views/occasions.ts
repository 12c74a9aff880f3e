// What the agenda and the context both say of a record: when it next falls, with whom, and where.
import { ownAddresses, personAt, tagOf } from '../own-addresses.ts'
import type { EntityId, OpId } from '../rules/ids.ts'
import { isA, type Op } from '../rules/op.ts'
import type { Schedule } from '../rules/payloads.ts'
import type { Merges } from '../rules/state.ts'
import { INDEX, sourceOf } from '../store/indexes.ts'
import { mergesOf } from '../store/merges.ts'
import type { Projection, Tally } from '../store/projection.ts'
import { take } from '../time/recurrence.ts'
import type { Occurrence } from '../time/schedule.ts'
import { type Exception, occurrences, type Span } from '../time/series.ts'

export type Timed = Op<'episode' | 'action'>

export interface Company {
  people: string[]
  places: string[]
  /** For each entity, the live sources that mention it under any of its ids. */
  tallies: Tally[]
}

/** An exception is one occurrence, even where the first release stored its series' rule with it. */
const once = ({ start, durationMs, isAllDay, zone }: Schedule): Schedule => ({
  start,
  durationMs,
  isAllDay,
  zone,
})

/** It serves one question, and remembers what it has looked up for that. */
export class Occasions {
  readonly #projection: Projection
  readonly #merges: Merges
  readonly #own: EntityId[]
  readonly #series = new Map<string, Op<'episode'>[]>()
  readonly #cardNames = new Map<EntityId, string | undefined>()

  private constructor(projection: Projection, merges: Merges, own: EntityId[]) {
    this.#projection = projection
    this.#merges = merges
    this.#own = own
  }

  static async of(projection: Projection): Promise<Occasions> {
    const held = [...(await ownAddresses(projection))].filter(([, holds]) => holds)
    const own = held.map(([address]) => personAt(projection.log.state.user!, address))
    return new Occasions(projection, await mergesOf(projection), own)
  }

  metadataOf(op: Op): Record<string, string | undefined> {
    return sourceOf(op, this.#projection.log)?.payload.metadata ?? {}
  }

  /** The user has declined it, and does not come under another of their addresses. */
  isDeclined(op: Timed): boolean {
    const tags = this.metadataOf(op).declined?.split(' ') ?? []
    return (
      this.#own.some((own) => tags.includes(tagOf(own))) &&
      !this.#own.some((own) => op.payload.about.includes(own))
    )
  }

  async #membersOf(series: string): Promise<Op<'episode'>[]> {
    if (!this.#series.has(series)) {
      const members: Op<'episode'>[] = []
      // An exception that the user has rejected leaves its occurrence to the series.
      for await (const op of this.#projection.liveOps(INDEX.inSeries(series)))
        members.push(op as Op<'episode'>)
      this.#series.set(series, members)
    }
    return this.#series.get(series)!
  }

  async #firstOfEpisode(op: Op<'episode'>, span: Span): Promise<Occurrence | undefined> {
    const { series, when, replaces } = op.payload
    const members = series === undefined ? [] : await this.#membersOf(series)
    const masters = members.filter(({ payload }) => !payload.replaces).map(({ payload }) => payload)
    const exceptions = this.#exceptionsAmong(members)
    if (!replaces) return take(occurrences(when, span, [...exceptions.values()]), 1)[0]
    if (masters.length > 0 && masters.every(({ isCancelled }) => isCancelled)) return undefined
    const own = exceptions.get(op.op_id)
    const later = own?.isOnward ? masters.filter(({ isCancelled }) => !isCancelled) : []
    return [
      ...take(occurrences(once(when), span), 1),
      ...later.flatMap((master) => take(occurrences(master.when, span, [...exceptions.values()], own), 1)),
    ].sort((a, b) => a.start - b.start)[0]
  }

  #exceptionsAmong(members: Op<'episode'>[]): Map<OpId, Exception> {
    return new Map(
      members.flatMap((op) => {
        const { replaces, when } = op.payload
        return replaces
          ? [[op.op_id, { replaces, when, isOnward: this.metadataOf(op).range === 'onward' }]]
          : []
      }),
    )
  }

  /** A task's exceptions have its UID as their series. */
  async #firstOfAction(op: Op<'action'>, when: Schedule, span: Span): Promise<Occurrence | undefined> {
    const source = op.payload.staysDue ? sourceOf(op, this.#projection.log)?.payload : undefined
    const members = source && (when.rule || when.extra) ? await this.#membersOf(source.source_anchor) : []
    const laterMs = Number(source?.metadata.due_after_ms) || 0
    const earlier = { ...span, to: span.to - laterMs }
    const [found] = take(occurrences(when, earlier, [...this.#exceptionsAmong(members).values()]), 1)
    return found && { start: found.start + laterMs, end: found.end + laterMs }
  }

  /** Its first occurrence in the span. */
  async first(op: Timed, span: Span): Promise<Occurrence | undefined> {
    if (isA(op, 'episode')) return this.#firstOfEpisode(op, span)
    return op.payload.when && this.#firstOfAction(op as Op<'action'>, op.payload.when, span)
  }

  async #nameOnCard(entity: EntityId): Promise<string | undefined> {
    if (!this.#cardNames.has(entity)) {
      this.#cardNames.set(entity, undefined)
      for await (const op of this.#projection.liveOps(INDEX.onCard(entity))) {
        this.#cardNames.set(entity, (op as Op<'entity'>).payload.name)
        break
      }
    }
    return this.#cardNames.get(entity)
  }

  /** The user has rejected or hidden all that the source says of this mention. */
  #isDenied(mention: OpId): boolean {
    const projection = this.#projection
    const claims = projection
      .vertex(mention)!
      .above.map((id) => projection.vertex(id)!)
      .filter(({ type }) => type === 'claim')
    return claims.length > 0 && claims.every(({ state, marks }) => state === 'rejected' || marks.hide?.[1])
  }

  /** Who and where the mentions among these ops are, but for the user. A person goes by the name on their card. */
  async companyIn(ids: readonly OpId[]): Promise<Company> {
    const [projection, { rootOf, mergedInto }] = [this.#projection, this.#merges]
    const company: Company = { people: [], places: [], tallies: [] }
    const seen = new Set(this.#own.map(rootOf))
    for (const op of ids.map((id) => projection.log.get(id))) {
      if (!isA(op, 'entity') || this.#isDenied(op.op_id)) continue
      const root = rootOf(op.payload.entity) as EntityId
      if (seen.has(root)) continue
      seen.add(root)
      const tally: Tally = {}
      for (const member of [root, ...mergedInto(root)])
        for (const [type, count] of Object.entries(projection.tally(member)))
          if (count > 0) tally[type] = count + (Object.hasOwn(tally, type) ? tally[type]! : 0)
      company.tallies.push(tally)
      if (op.payload.entity_type === 'place') company.places.push(op.payload.name)
      else company.people.push((tally.contact && (await this.#nameOnCard(root))) || op.payload.name)
    }
    return company
  }
}

/** A few names, and how many more there are. */
export const fewOf = (names: readonly string[], most: number): string =>
  names.slice(0, most).join(', ') + (names.length > most ? ` and ${names.length - most} more` : '')

// What the agenda and the context both say of a record: when it next falls, with whom, and where.
import { heldAddresses, personAt, tagOf } from '../own-addresses.ts'
import type { EntityId, OpId } from '../rules/ids.ts'
import { isA, type Op } from '../rules/op.ts'
import type { Schedule } from '../rules/payloads.ts'
import type { Merges } from '../rules/state.ts'
import { INDEX, sourceOf } from '../store/indexes.ts'
import { mergesOf } from '../store/merges.ts'
import type { Projection, Tally } from '../store/projection.ts'
import { take } from '../time/recurrence.ts'
import type { Occurrence } from '../time/schedule.ts'
import { type Exception, occurrences, overruled, type Span } from '../time/series.ts'

export type Timed = Op<'episode' | 'action'>

export interface Company {
  people: string[]
  places: string[]
  /** For each entity, the live sources that mention it under any of its ids. */
  tallies: Tally[]
}

interface Series {
  masters: Op<'episode'>[]
  exceptions: (Exception & { id: OpId })[]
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
  readonly #series = new Map<string, Series>()
  readonly #cardNames = new Map<EntityId, string | undefined>()

  private constructor(projection: Projection, merges: Merges, own: EntityId[]) {
    this.#projection = projection
    this.#merges = merges
    this.#own = own
  }

  static async of(projection: Projection): Promise<Occasions> {
    const held = await heldAddresses(projection)
    const own = held.map((address) => personAt(projection.log.state.user!, address))
    return new Occasions(projection, await mergesOf(projection), own)
  }

  metadataOf(op: Op): Record<string, string | undefined> {
    return sourceOf(op, this.#projection.log)?.payload.metadata ?? {}
  }

  /** The user has declined it, and does not come under another of their addresses. */
  isDeclined(op: Timed): boolean {
    const tags = this.metadataOf(op).declined?.split(' ') ?? []
    const others = this.#own.filter((own) => !tags.includes(tagOf(own)))
    return others.length < this.#own.length && !others.some((own) => op.payload.about.includes(own))
  }

  async #seriesOf(uid: string): Promise<Series> {
    if (!this.#series.has(uid)) {
      const series: Series = { masters: [], exceptions: [] }
      // An exception that the user has rejected leaves its occurrence to the series.
      for await (const op of this.#projection.liveOps(INDEX.inSeries(uid))) {
        const { replaces, when, isCancelled = false } = (op as Op<'episode'>).payload
        const { range, revision = '' } = this.metadataOf(op)
        const rank = `${revision.slice(0, 6).padStart(6, '0')} ${op.op_id}`
        if (replaces)
          series.exceptions.push({
            id: op.op_id,
            replaces,
            when,
            isOnward: range === 'onward',
            isCancelled,
            rank,
          })
        else series.masters.push(op as Op<'episode'>)
      }
      this.#series.set(uid, series)
    }
    return this.#series.get(uid)!
  }

  /** A later version of the series has left out the occurrence. Some exporters leave out every one that has an exception, but at once. */
  #wasLeftOut(master: Op<'episode'>, exception: Op, start: number): boolean {
    if (master.op_id < exception.op_id || !master.payload.when.except?.includes(start)) return false
    const source = sourceOf(master, this.#projection.log)?.payload
    const isUpdate =
      source && this.#projection.item(source.source_type, source.source_anchor).versions[0]! < exception.op_id
    return (
      Boolean(isUpdate) && (source!.metadata.revision ?? '') >= (this.metadataOf(exception).revision ?? '')
    )
  }

  async #firstOfEpisode(op: Op<'episode'>, span: Span): Promise<Occurrence | undefined> {
    const { series, when, replaces } = op.payload
    const { masters = [], exceptions = [] } = series === undefined ? {} : await this.#seriesOf(series)
    if (!replaces) return take(occurrences(when, span, exceptions), 1)[0]
    const [own, live] = [
      exceptions.find(({ id }) => id === op.op_id),
      masters.filter(({ payload }) => !payload.isCancelled),
    ]
    if (masters.length > 0 && live.length === 0) return undefined
    const [first] = [
      ...take(occurrences(once(when), span), 1),
      ...(own?.isOnward
        ? live.flatMap(({ payload }) => take(occurrences(payload.when, span, exceptions, own), 1))
        : []),
    ].sort((a, b) => a.start - b.start)
    const [master] = live
    if (!first || !own || !master) return first
    const isOverruled = overruled(own, exceptions, master.payload.when, span.reader, (start) =>
      this.#wasLeftOut(master, op, start),
    )
    return isOverruled ? undefined : first
  }

  /** A task's exceptions have its UID as their series, and before the # of their anchors. */
  async #firstOfAction(op: Op<'action'>, when: Schedule, span: Span): Promise<Occurrence | undefined> {
    const projection = this.#projection
    const source = op.payload.staysDue ? sourceOf(op, projection.log)?.payload : undefined
    const uid = /^(.*)#[\d:.TZ-]{24}$/.exec(source?.source_anchor ?? '')?.[1]
    const master = uid === undefined ? undefined : projection.item('calendar', uid).versions.at(-1)
    if (master && (projection.log.get(master) as Op<'ingest'>).payload.metadata.status) return undefined
    const exceptions =
      source && (when.rule || when.extra) ? (await this.#seriesOf(source.source_anchor)).exceptions : []
    const laterMs = Number(source?.metadata.due_after_ms) || 0
    const [found] = take(occurrences(when, { ...span, to: span.to - laterMs }, exceptions), 1)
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

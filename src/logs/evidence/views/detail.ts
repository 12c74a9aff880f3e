// The detail projection: one record by its id, the records of a kind, and the paths between them.
import { toHex } from '../../../core/bytes.ts'
import { Refusal } from '../../../core/refusal.ts'
import { type EntityId, type NodeId, type OpId, parseId } from '../rules/ids.ts'
import { isA, type Op } from '../rules/op.ts'
import { type ClaimStatus, isRecord, type OpType } from '../rules/payloads.ts'
import { type State, statusOf, type Vertex } from '../rules/state.ts'
import type { Blobs } from '../store/blobs.ts'
import { INDEX } from '../store/indexes.ts'
import { mergesOf } from '../store/merges.ts'
import type { Projection } from '../store/projection.ts'

export const LISTS = {
  evidence: 'ingest',
  entities: 'entity',
  claims: 'claim',
  episodes: 'episode',
  actions: 'action',
  merges: 'merge',
  snapshots: 'snapshot',
} as const
export type ListName = keyof typeof LISTS

/** A record or a mark. Beside these it has the fields of its op's payload. */
export interface Described {
  id: OpId
  kind: 'evidence' | 'mention' | Exclude<OpType, 'ingest' | 'entity' | 'edit'>
  state: State
  /** One line for a person. */
  summary: string
  author: NodeId
  at: string
  supports: OpId[]
  /** For a claim. */
  status?: ClaimStatus
  [field: string]: unknown
}

export interface Entity {
  id: EntityId
  kind: 'entity'
  state: 'live' | 'invalid'
  summary: string
  entity_type: string
  name: string
  aliases: string[]
  /** The entities that are merged into it. */
  merged: EntityId[]
  /** The ops that create it. It is live while any of them is. */
  supports: OpId[]
}

export class Detail {
  readonly #projection: Projection
  readonly #blobs: Blobs

  /** @internal */
  constructor(projection: Projection, blobs: Blobs) {
    this.#projection = projection
    this.#blobs = blobs
  }

  /** The original claim behind any edits. They keep its subject and predicate. */
  #claimOf(op: Op<'claim' | 'edit'>): Op<'claim'> {
    let claim: Op = op
    while (!isA(claim, 'claim')) claim = this.#projection.log.get(claim.supports[0]!)
    return claim
  }

  #nameIn({ supports }: Op, entity: EntityId | null): string {
    for (const support of entity ? supports.map((id) => this.#projection.log.get(id)) : [])
      if (isA(support, 'entity') && support.payload.entity === entity) return support.payload.name
    return 'you'
  }

  #fieldsOf(op: Op, vertex: Vertex): { kind?: Described['kind']; summary: string; [field: string]: unknown } {
    if (isA(op, 'claim', 'edit')) {
      const claim = this.#claimOf(op)
      const { subject, predicate, status, confidence } = claim.payload
      const now = statusOf(vertex, status)
      const name = this.#nameIn(claim, subject)
      const verb = (subject ? predicate : predicate.replace(/^has_/, 'have_')).replaceAll('_', ' ')
      return {
        kind: 'claim',
        summary: `${name} ${verb}: ${op.payload.object}`,
        subject,
        predicate,
        status: now,
        confidence: now === 'Fact' ? 100 : (vertex.marks.confidence?.[1] ?? confidence),
      }
    }
    if (isA(op, 'ingest')) {
      const { source_type, source_anchor, content_hash, metadata } = op.payload
      const hash = toHex(content_hash)
      const summary = `${source_type}: ${metadata.title ?? source_anchor}${metadata.start ? `, ${metadata.start}` : ''}`
      const hasBytes = vertex.state !== 'forgotten' && this.#blobs.has(hash)
      return { kind: 'evidence', summary, content_hash: hash, hasBytes }
    }
    if (isA(op, 'entity')) return { kind: 'mention', summary: `${op.payload.entity_type} ${op.payload.name}` }
    if (isA(op, 'merge'))
      return { summary: `${this.#nameIn(op, op.payload.from)} is ${this.#nameIn(op, op.payload.into)}` }
    const { name, title, query, text } = op.payload as Record<string, unknown>
    return {
      summary: String(name ?? title ?? query ?? text ?? `at ${new Date(op.timestamp[0]).toISOString()}`),
    }
  }

  /** It throws if no op in effect has this id. */
  record(id: string): Described {
    const vertex = this.#projection.vertex(id)
    if (!vertex)
      throw new Refusal('UNKNOWN_ID', `there is no record ${id}; "joindag evidence list" gives the ids`)
    const op = this.#projection.log.get(id as OpId)
    const { type, ...payload } = op.payload
    const { verdict, pin, hide } = vertex.marks
    return {
      id: op.op_id,
      kind: type as Described['kind'],
      state: vertex.state,
      ...(payload as object),
      ...this.#fieldsOf(op, vertex),
      ...(verdict?.[1] === 'confirm' && { isConfirmed: true }),
      ...(pin?.[1] && { isPinned: true }),
      ...(hide?.[1] && { isHidden: true }),
      ...(op.filter && { isSanitised: true }),
      author: op.author,
      at: new Date(op.timestamp[0]).toISOString(),
      supports: op.supports,
    }
  }

  async #entity(id: EntityId, merged: EntityId[]): Promise<Entity | undefined> {
    const found: { op: Op<'entity' | 'alias'>; isLive: boolean }[] = []
    for (const member of [id, ...merged])
      for await (const naming of this.#projection.ids(INDEX.naming(member)))
        found.push({
          op: this.#projection.log.get(naming) as Op<'entity'>,
          isLive: this.#projection.stateOf(naming) === 'live',
        })
    const isLive = found.some((naming) => naming.isLive && isA(naming.op, 'entity'))
    const ops = found.filter((naming) => naming.isLive || !isLive).map(({ op }) => op)
    const mentions = ops.filter((op) => isA(op, 'entity'))
    // A name is better than an address.
    const best = mentions.find(({ payload }) => !payload.name.includes('@')) ?? mentions[0]
    if (!best) return undefined
    const { name, entity_type } = best.payload
    const aliases = [...new Set(ops.map(({ payload }) => payload.name))].filter((other) => other !== name)
    const supports = mentions.map(({ op_id }) => op_id)
    const state = isLive ? 'live' : 'invalid'
    const summary = `${entity_type} ${name}`
    return { id, kind: 'entity', state, summary, entity_type, name, aliases, merged, supports }
  }

  /** An entity that was merged gives the one that it became. */
  async get(given: string): Promise<Described | Entity> {
    const id = parseId(given)
    if (this.#projection.vertex(id)) return this.record(id)
    const { rootOf, mergedInto } = await mergesOf(this.#projection)
    const root = rootOf(id) as EntityId
    return (await this.#entity(root, mergedInto(root))) ?? this.record(id)
  }

  async *#entities(): AsyncGenerator<Entity> {
    const { rootOf, mergedInto } = await mergesOf(this.#projection)
    let last = ''
    for await (const naming of this.#projection.ids(INDEX.naming(''))) {
      const { entity: id } = (this.#projection.log.get(naming) as Op<'entity'>).payload
      if (id !== last && rootOf(id) === id) yield (await this.#entity(id, mergedInto(id)))!
      last = id
    }
  }

  /** The live ones, oldest first; with `all`, the rest too. */
  list(name: 'entities', options?: { all?: boolean }): AsyncGenerator<Entity>
  list(name: Exclude<ListName, 'entities'>, options?: { all?: boolean }): AsyncGenerator<Described>
  list(name: ListName, options?: { all?: boolean }): AsyncGenerator<Described | Entity>
  async *list(name: ListName, { all = false } = {}): AsyncGenerator<Described | Entity> {
    if (name === 'entities') {
      for await (const entity of this.#entities()) if (all || entity.state === 'live') yield entity
      return
    }
    const inEffect = name === 'merges' ? (await mergesOf(this.#projection)).inEffect : undefined
    for await (const id of this.#projection.ids(INDEX.ofType(LISTS[name]))) {
      const record = this.record(id)
      const isAbsorbed =
        record.source_type === 'contact' && (record.metadata as { status?: string }).status === 'replaced'
      const isOver =
        isAbsorbed || record.status === 'Superseded' || record.status === 'Stale' || record.isCancelled
      if (all || (record.state === 'live' && !isOver && (inEffect?.includes(id) ?? true))) yield record
    }
  }

  #reach(first: readonly OpId[], next: (vertex: Vertex) => OpId[]): OpId[] {
    const seen = new Set(first)
    for (const id of seen) for (const other of next(this.#projection.vertex(id)!)) seen.add(other)
    return [...seen].sort()
  }

  /** These records and all that they rest on, oldest first. */
  ancestry(ids: readonly OpId[]): OpId[] {
    return this.#reach(ids, ({ supports }) => supports)
  }

  /** The evidence that a record leads back to. */
  sources(id: OpId): OpId[] {
    return this.ancestry([id]).filter((other) => this.#projection.vertex(other)!.type === 'ingest')
  }

  /** Every record that rests on these, oldest first. */
  dependants(ids: readonly OpId[]): OpId[] {
    const reached = this.#reach(ids, ({ above }) => above)
    return reached.filter((id) => !ids.includes(id) && isRecord(this.#projection.vertex(id)!.type))
  }

  /** The ops that have confirmed, rejected, forgotten or otherwise marked it. */
  marks(id: OpId): Described[] {
    const above = this.#projection.vertex(id)?.above ?? []
    return above
      .filter((other) => !isRecord(this.#projection.vertex(other)!.type))
      .map((other) => this.record(other))
  }
}

// The storage behind the four projections. It is disposable, and changes only by applying ops (§5).

import { blake3 } from '@noble/hashes/blake3.js'
import { type Bytes, NO_BYTES, toHex, utf8 } from '../../../core/bytes.ts'
import { type CborItem, decodeCanonical, encodeCanonical, lendCanonical } from '../../../core/cbor.ts'
import { codeOf } from '../../../core/refusal.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { type Batch, Database, keyIn } from '../../../store/database.ts'
import { removeStore } from '../../../store/level/open.ts'
import type { EntityId, OpId } from '../rules/ids.ts'
import { isA, type Op } from '../rules/op.ts'
import { isCapability, isRecord } from '../rules/payloads.ts'
import { joinMarks, type Marks, marksOf, type State, stateOf, type Vertex } from '../rules/state.ts'
import type { Blobs } from './blobs.ts'
import { digest, indexesOf } from './indexes.ts'
import type { OpLog } from './op-log.ts'

export const PROJECTION_FORMAT = {
  kind: 'joindag-evidence-projections',
  version: 2,
  fileBytes: 16 * 2 ** 20,
  isCompressed: true,
}

const OPS_A_BATCH = 4096
/** Projections of any other layout are rebuilt. */
const LAYOUT = 2

const KEY = {
  stamp: keyIn('m', 'applied'),
  vertex: (id: string) => `v${id}`,
  item: (type: string, anchor: string) => `a${digest(type, anchor)}`,
  holders: (hash: Hex) => `h${Buffer.from(hash, 'hex').toString('latin1')}`,
  tally: (entity: string) => `f${entity}`,
  toErase: (hash: Hex) => keyIn('x', hash),
}
const bytesOf = (name: string): Buffer => Buffer.from(name, 'latin1')

/** For each type of source, how many live ones mention an entity. */
export type Tally = Record<string, number>

/** One upstream item: its evidence, oldest first, and its last tombstone. */
interface ItemHistory {
  versions: OpId[]
  tombstone?: OpId
}

const idIn = (entry: string): OpId => entry.slice(-26) as OpId

function insert(ids: string[], id: string): void {
  ids.splice(ids.findLastIndex((earlier) => earlier < id) + 1, 0, id)
}

const decode = <T>(stored: Bytes | undefined): T | undefined =>
  stored && (decodeCanonical(stored, { isTrusted: true }) as T)

/** One batch. What it reads it keeps, and writes back once. */
class Edit {
  readonly #db: Database
  readonly #batch: Batch
  readonly #log: OpLog
  readonly #values = new Map<string, unknown>()
  /** Each piece of evidence's item, and whether that is new in this batch, so that none of its twins is stored. */
  readonly #items = new Map<OpId, { name: string; isNew: boolean }>()

  constructor(db: Database, batch: Batch, log: OpLog) {
    this.#db = db
    this.#batch = batch
    this.#log = log
  }

  #load<T>(name: string, fallback?: T, mayBeStored = true): T | undefined {
    const known = this.#values.get(name) as T | undefined
    if (known) return known
    const value = (mayBeStored ? decode<T>(this.#db.get(bytesOf(name))) : undefined) ?? fallback
    if (value) this.#values.set(name, value)
    return value
  }

  #count(mention: OpId, change: number): void {
    const { payload, supports } = this.#log.get(mention) as Op<'entity'>
    const source = this.#log.get(supports[0]!)
    const isDirect = supports.length === 1 && isA(source, 'ingest')
    const tally = this.#load<Tally>(KEY.tally(payload.entity), {})!
    for (const type of isDirect ? [source.payload.source_type] : this.#log.label(mention).sources)
      tally[type] = (Object.hasOwn(tally, type) ? tally[type]! : 0) + change
  }

  #vertex(id: OpId): Vertex | undefined {
    return this.#load<Vertex>(KEY.vertex(id))
  }

  /** Works out a vertex's state again, and so on up through all that rests on it. */
  #review(first: OpId): void {
    for (const queue = [first]; queue.length > 0; ) {
      const reviewed = queue.pop()!
      const vertex = this.#vertex(reviewed)!
      if (!isRecord(vertex.type)) continue
      const below = vertex.supports.map((id) => this.#vertex(id)!.state)
      const state = stateOf(vertex, below)
      if (state !== vertex.state) for (const id of vertex.above) queue.push(id)
      const change = Number(state === 'live') - Number(vertex.state === 'live')
      if (vertex.type === 'entity' && change !== 0) this.#count(reviewed, change)
      vertex.state = state
    }
  }

  #mark(id: OpId, marks: Marks): void {
    const vertex = this.#vertex(id)!
    vertex.marks = joinMarks(vertex.marks, marks)
    this.#review(id)
  }

  /** Adds to a sorted list whose entries end with an id, and marks all but the last as replaced. */
  #supersede(entries: string[], entry: string): void {
    const latest = entries.at(-1)
    insert(entries, entry)
    if (!latest) return
    const replaced = idIn(latest < entry ? latest : entry)
    this.#vertex(replaced)!.isReplaced = true
    this.#review(replaced)
  }

  #erase({ payload }: Op<'ingest'>): void {
    this.#batch.put(KEY.toErase(toHex(payload.content_hash)), NO_BYTES)
  }

  #itemOf({ op_id, payload }: Op<'ingest'>): { name: string; isNew: boolean } {
    if (!this.#items.has(op_id))
      this.#items.set(op_id, { name: KEY.item(payload.source_type, payload.source_anchor), isNew: false })
    return this.#items.get(op_id)!
  }

  #item(evidence: Op<'ingest'>): ItemHistory {
    return this.#load<ItemHistory>(this.#itemOf(evidence).name, { versions: [] })!
  }

  /** A tombstone forgets every version whose author had not seen the tombstone, such as another device's copy of the item. */
  #forget({ tombstone }: ItemHistory, versions: readonly OpId[]): void {
    for (const version of tombstone ? versions.map((id) => this.#log.get(id) as Op<'ingest'>) : []) {
      if ((version.payload.after ?? '') >= tombstone!) continue
      this.#mark(version.op_id, { undone: [tombstone!, true] })
      this.#erase(version)
    }
  }

  /** A record's twins: those with its key, from any version of its item. Each entry is the evidence's id and then the record's. */
  #twins({ payload, supports }: Op): string[] | undefined {
    if (!('key' in payload) || !payload.key) return undefined
    const evidence = this.#log.get(supports[0]!)
    if (!isA(evidence, 'ingest')) return undefined
    const { name, isNew } = this.#itemOf(evidence)
    const predicate = payload.type === 'claim' ? payload.predicate : ''
    // They lie next to their item, where they compress well.
    return this.#load<string[]>(`${name}${payload.type} ${predicate} ${encodeURI(payload.key)}`, [], !isNew)
  }

  #applyMarks(op: Op): void {
    const [marks, target] = [marksOf(op), op.supports[0]!]
    if (Object.keys(marks).length === 0) return
    if (isA(op, 'tombstone')) {
      const item = this.#item(this.#log.get(target) as Op<'ingest'>)
      item.tombstone = [item.tombstone ?? op.op_id, op.op_id].sort()[1]
      this.#forget(item, item.versions)
      return
    }
    const twins = isA(op, 'status', 'supersede') ? undefined : this.#twins(this.#log.get(target))
    for (const id of twins?.map(idIn) ?? [target]) this.#mark(id, marks)
  }

  /** An op that a revocation voids gets no vertex, and so neither does any that rests on it. */
  apply(op: Op): void {
    const { op_id: id, supports, payload } = op
    if (isCapability(payload.type)) return
    const below = supports.map((support) => this.#vertex(support))
    if (below.includes(undefined) || this.#log.authority.isVoid(op)) {
      if (isA(op, 'ingest')) this.#erase(op)
      return
    }

    const { type } = payload
    const vertex: Vertex = { type, supports, above: [], marks: {}, isReplaced: false, state: 'live' }
    this.#values.set(KEY.vertex(id), vertex)
    for (const support of below) insert(support!.above, id)
    for (const prefix of indexesOf(op, this.#log)) this.#batch.put(bytesOf(prefix + id), NO_BYTES)
    if (type === 'entity') this.#count(id, 1)
    if (isA(op, 'ingest')) {
      insert(this.#load<OpId[]>(KEY.holders(toHex(op.payload.content_hash)), [])!, id)
      const item = this.#item(op)
      this.#itemOf(op).isNew = item.versions.length === 0
      this.#supersede(item.versions, id)
      this.#forget(item, [id])
    }
    const twins = this.#twins(op)
    if (twins?.[0]) {
      const { verdict, pin, hide } = this.#vertex(idIn(twins[0]))!.marks
      vertex.marks = { verdict, pin, hide }
    }
    if (twins) this.#supersede(twins, supports[0] + id)
    this.#applyMarks(op)
    this.#review(id)
  }

  finish(): void {
    for (const [name, value] of this.#values) this.#batch.put(bytesOf(name), lendCanonical(value as CborItem))
  }
}

export class Projection {
  readonly log: OpLog
  /** How many ops have been applied since it was opened. */
  applied = 0
  readonly #path: string
  readonly #blobs: Blobs | null
  #db!: Database
  #generation: number

  private constructor(path: string, log: OpLog, blobs: Blobs | null) {
    this.#path = path
    this.log = log
    this.#blobs = blobs
    this.#generation = log.state.generation
  }

  /** One that is missing, damaged, or behind the log after a crash is rebuilt. With no `blobs`, nothing is erased. */
  static async open(path: string, log: OpLog, blobs: Blobs | null): Promise<Projection> {
    const projection = new Projection(path, log, blobs)
    const db = await Database.open(path, PROJECTION_FORMAT, { isDisposable: true })
    projection.#db = db
    try {
      if (db.get(KEY.stamp)?.toString() === projection.#stamp())
        return await projection.#erase().then(() => projection)
    } catch (error) {
      if (codeOf(error) !== 'STORE_DAMAGED') return db.close().then(() => Promise.reject(error))
    }
    await projection.rebuild().catch((error) => projection.close().then(() => Promise.reject(error)))
    return projection
  }

  #stamp(): string {
    return `${this.log.state.generation}/${this.log.state.count}/${LAYOUT}`
  }

  #write(ops: readonly Op[], isLast: boolean): Promise<void> {
    this.applied += ops.length
    return this.#db.write((batch) => {
      const edit = new Edit(this.#db, batch, this.log)
      for (const op of ops) edit.apply(op)
      edit.finish()
      if (isLast) batch.put(KEY.stamp, utf8(this.#stamp()))
    })
  }

  /** Takes the ops that the log has just added. */
  async apply(ops: readonly Op[]): Promise<void> {
    if (this.#generation !== this.log.state.generation) return this.rebuild()
    if (ops.length === 0) return
    await this.#write(ops, true)
    await this.#erase()
  }

  async rebuild(): Promise<void> {
    await this.#db.close()
    await removeStore(this.#path)
    this.#db = await Database.open(this.#path, PROJECTION_FORMAT)
    const ops: Op[] = []
    for await (const { op } of this.log.ops())
      if (ops.push(op) === OPS_A_BATCH) await this.#write(ops.splice(0), false)
    await this.#write(ops, true)
    this.#generation = this.log.state.generation
    await this.#erase()
  }

  /** Erases the bytes that only forgotten evidence has. A tombstone's batch lists them, so a crash cannot leave them behind. */
  async #erase(): Promise<void> {
    const keys: Buffer[] = []
    for await (const [key] of this.#db.entries('x')) keys.push(key)
    const hashes = keys.map((key) => key.toString('latin1', 1))
    await this.#blobs?.erase(hashes.filter((hash) => this.holdersOf(hash).length === 0))
    if (keys.length > 0) await this.#db.write((batch) => keys.map(batch.delete))
  }

  vertex(id: string): Vertex | undefined {
    return decode(this.#db.get(bytesOf(KEY.vertex(id))))
  }

  stateOf(id: OpId): State {
    return this.vertex(id)!.state
  }

  unforgotten(ids: readonly OpId[]): OpId[] {
    return ids.filter((id) => this.stateOf(id) !== 'forgotten')
  }

  item(sourceType: string, anchor: string): ItemHistory {
    return decode<ItemHistory>(this.#db.get(bytesOf(KEY.item(sourceType, anchor)))) ?? { versions: [] }
  }

  /**
   * The evidence that has these bytes and is not forgotten. The first release took events that share a UID for
   * versions of one. Such a stale version does not keep the bytes of an event that was forgotten under its own anchor.
   */
  holdersOf(hash: Hex): OpId[] {
    const all = decode<OpId[]>(this.#db.get(bytesOf(KEY.holders(hash)))) ?? []
    const holders = this.unforgotten(all)
    const isMistaken = (id: OpId): boolean => {
      const { source_type, metadata } = (this.log.get(id) as Op<'ingest'>).payload
      return source_type === 'calendar' && !metadata.file && this.stateOf(id) === 'stale'
    }
    return holders.at(-1) !== all.at(-1) && holders.every(isMistaken) ? [] : holders
  }

  tally(entity: EntityId): Tally {
    return decode<Tally>(this.#db.get(bytesOf(KEY.tally(entity)))) ?? {}
  }

  /** The ops under an index's prefix, or from one prefix to another. */
  async *ids(first: string, last = first): AsyncGenerator<OpId> {
    for await (const [key] of this.#db.range(bytesOf(first), bytesOf(`${last}\xff`)))
      yield key.toString('latin1', key.length - 26) as OpId
  }

  async *liveOps(prefix: string): AsyncGenerator<Op> {
    for await (const id of this.ids(prefix)) if (this.stateOf(id) === 'live') yield this.log.get(id)
  }

  /** Equal on any two devices that hold the same ops. */
  async digest(): Promise<Hex> {
    const hash = blake3.create()
    for await (const entry of this.#db.entries())
      if (entry[0][0] !== KEY.stamp[0]) hash.update(encodeCanonical(entry))
    return toHex(hash.digest())
  }

  settle(): Promise<void> {
    return this.#db.settle()
  }

  close(): Promise<void> {
    return this.#db.close()
  }
}

import { u32le } from '../core/binary.ts'
import { type Bytes, compare, equal, NO_BYTES, toHex } from '../core/bytes.ts'
import { H, sha256 } from '../core/hash.ts'
import type { Entry } from '../core/sparse-tree/scheme.ts'
import type { Op } from './op.ts'
import type { Fields } from './tags/fields.ts'
import { CMDIDX, type IndexTag, SCHEMAIDX, SIG, SIGIDX } from './tags/system.ts'
import { deriveKey, keyOf, ownerOf, trunc32 } from './tags/tag.ts'
import { CMD, CMDVOTE, SCHEMA, SCHEMAVOTE } from './tags/user.ts'
import type { ValueModel } from './tags/value-model.ts'
import type { Bid } from './ticket.ts'

/** A key's value before the epoch, or null if it is absent. */
export type ReadState = (key: Bytes) => Bytes | null

export interface Transition {
  /** Every key that the epoch reads or writes (J4), ascending. */
  keys: Bytes[]
  /** The entries whose values it changes, ascending. */
  changes: Entry[]
}

interface Slot {
  key: Bytes
  model: ValueModel<unknown>
  before: Bytes | null
  records: unknown[]
  isWritten: boolean
}

const halves = new Array<number>(16).fill(0)

/** A key as text for a map. It is a quarter as long as hex, and several times as quick to make. */
function nameOf(key: Bytes): string {
  for (let i = 0; i < 16; i++) halves[i] = (key[2 * i]! << 8) | key[2 * i + 1]!
  return String.fromCharCode(...halves)
}

/** The state part-way through an epoch. It notes each key that it is asked about. */
class WorkingState {
  readonly #read: ReadState
  readonly #slots = new Map<string, Slot>()

  constructor(read: ReadState) {
    this.#read = read
  }

  #slot<R>(key: Bytes, model: ValueModel<R>): Slot {
    const name = nameOf(key)
    let slot = this.#slots.get(name)
    if (!slot) {
      const before = this.#read(key)
      slot = { key, model, before, records: before ? model.decode(before) : [], isWritten: false }
      this.#slots.set(name, slot)
    }
    return slot
  }

  get<R>(key: Bytes, model: ValueModel<R>): R[] {
    return this.#slot(key, model).records as R[]
  }

  /** Joining no records does not touch the key (J4). */
  join<R>(key: Bytes, model: ValueModel<R>, records: R[]): void {
    if (records.length === 0) return
    const slot = this.#slot(key, model)
    slot.records = model.join(slot.records as R[], records)
    slot.isWritten = true
  }

  finish(): Transition {
    const slots = [...this.#slots.values()].sort((a, b) => compare(a.key, b.key))
    const changes: Entry[] = []
    for (const { key, model, before, records, isWritten } of slots) {
      const value = isWritten ? model.encode(records) : null
      if (value && !(before && equal(before, value))) changes.push({ key, value })
    }
    return { keys: slots.map((slot) => slot.key), changes }
  }
}

/** Lift (§8.3): the record that an op offers to its key. */
export function liftOp({ delta, ticket, surplus }: Bid, op: Op, owner = ownerOf(delta.publicKey)): Fields {
  // A tie costs two hashes, and some records have none.
  const hasTie = 'tie' in op.tag.value.record
  const tie = hasTie ? trunc32(H('optie', ticket, delta.id, op.key, sha256(op.payload))) : NO_BYTES
  return op.tag.lift(op.fields, { weight: surplus, tie, deltaId: delta.id, owner })
}

/** v(x) of §18.4. */
function vertexOf(deltaId: Bytes): Bytes {
  return H('sigv', deltaId)
}

/** The key whose presence shows that a delta was included in an epoch. */
export function signalKey(epoch: number, deltaId: Bytes): Bytes {
  return keyOf(SIG, { epoch, vertex: vertexOf(deltaId) })
}

/** §18.4. No two deltas share a vertex, so b(v) is one delta's surplus (J7). */
function writeSignals(state: WorkingState, epoch: number, bids: readonly Bid[]): void {
  const signals = bids.map(({ delta, surplus }) => {
    const v = vertexOf(delta.id)
    return { v, b: BigInt(surplus), tie: trunc32(H('sig', u32le(epoch), v)) }
  })
  for (const { v, b, tie } of signals) state.join(keyOf(SIG, { epoch, vertex: v }), SIG.value, [{ b, tie }])
  state.join(keyOf(SIGIDX, { epoch }), SIGIDX.value, signals)
}

/** §18.2 and §18.3, with J4. */
function writeIndex(
  state: WorkingState,
  epoch: number,
  ops: readonly Op[],
  index: IndexTag,
  declareId: number,
  voteId: number,
): void {
  const carried = epoch > 0 ? state.get(keyOf(index, { epoch: epoch - 1 }), index.value) : []
  const candidates = new Map(carried.map((record) => [toHex(record.id), record]))
  for (const op of ops) {
    if (op.tag.id !== declareId && op.tag.id !== voteId) continue
    const id = op.payload.subarray(0, 32)
    const weight = state.get(deriveKey(voteId, id), CMDVOTE.value)[0]?.weight ?? 0
    candidates.set(toHex(id), { id, weight, tie: trunc32(H(index.name, id)) })
  }
  state.join(keyOf(index, { epoch }), index.value, [...candidates.values()])
}

/** The two phases of §14.7. The order of `bids` makes no difference. */
export function transition(epoch: number, bids: readonly Bid[], read: ReadState): Transition {
  const state = new WorkingState(read)
  const ops: Op[] = []
  for (const bid of bids) {
    const owner = ownerOf(bid.delta.publicKey)
    ops.push(...bid.delta.ops)
    for (const op of bid.delta.ops) state.join(op.key, op.tag.value, [liftOp(bid, op, owner)])
  }
  writeSignals(state, epoch, bids)
  writeIndex(state, epoch, ops, CMDIDX, CMD.id, CMDVOTE.id)
  writeIndex(state, epoch, ops, SCHEMAIDX, SCHEMA.id, SCHEMAVOTE.id)
  return state.finish()
}

/** The keys of the epoch's proof (J4). Only the earlier indices decide them, so no other value is read. */
export function touchedKeys(epoch: number, bids: readonly Bid[], read: ReadState): Bytes[] {
  const isIndex = (key: Bytes): boolean => key[0] === CMDIDX.id || key[0] === SCHEMAIDX.id
  return transition(epoch, bids, (key) => (isIndex(key) ? read(key) : null)).keys
}

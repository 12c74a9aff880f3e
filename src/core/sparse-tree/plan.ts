import { type Bytes, copyInto, piece } from '../bytes.ts'
import { CELL_BYTES, CLIMB } from '../crypto/backend.ts'
import { hashing } from '../crypto/select.ts'
import { invariant } from '../refusal.ts'
import { type Entry, type Leaf, STEM_DEPTH, type TreeScheme } from './scheme.ts'

/** The number of the cell that holds a hash, once its plan has run. */
export type Planned = number

/** The empty hash, in every plan. */
export const EMPTY: Planned = 0

/** Room for a plan. Each cell has a round: how many batches must run before its hash is ready. */
function roomFor(cells: number): {
  cells: Bytes
  rounds: Uint32Array
  climbs: Uint32Array
  sorted: Uint32Array
} {
  return {
    cells: new Uint8Array(cells * CELL_BYTES),
    rounds: new Uint32Array(cells),
    climbs: new Uint32Array(cells * CLIMB.length),
    sorted: new Uint32Array(cells * CLIMB.length),
  }
}

// An epoch plans tens of thousands of hashes, and an object for each would cost more than hashing it. So every plan
// uses this one room, which grows to the largest: about 2.5 MB for a full epoch.
let room = roomFor(256)
let owner: HashPlan | undefined

/**
 * Gathers a tree's hashing first and does it afterwards, so that the back end gets wide batches. A plan must be
 * finished with before the next is made.
 */
export class HashPlan {
  readonly #scheme: TreeScheme
  #cells = 0
  #climbs = 0
  #rounds = 0

  constructor(scheme: TreeScheme) {
    this.#scheme = scheme
    owner = this
    this.known(scheme.empty)
  }

  #newCell(round: number): Planned {
    if (this.#cells === room.rounds.length) {
      const { cells, rounds, climbs } = room
      room = roomFor(2 * this.#cells)
      room.cells.set(cells)
      room.rounds.set(rounds)
      room.climbs.set(climbs)
    }
    room.rounds[this.#cells] = round
    return this.#cells++
  }

  known(bytes: Bytes, at = 0): Planned {
    const cell = this.#newCell(0)
    if (bytes.length === CELL_BYTES) room.cells.set(bytes, cell * CELL_BYTES)
    else copyInto(room.cells, cell * CELL_BYTES, bytes, at, CELL_BYTES)
    return cell
  }

  /** The hash at depth `to` above `start`, whose own sibling is `sibling`. */
  climb(start: Planned, sibling: Planned, from: number, to: number, path: Bytes, pathAt = 0): Planned {
    if (from === to) return start
    const round = Math.max(room.rounds[start]!, room.rounds[sibling]!) + 1
    const result = this.#newCell(round)
    const { cells, climbs } = room
    for (let i = to >> 3; 8 * i < from; i++) cells[result * CELL_BYTES + i] = path[pathAt + i]!
    const at = CLIMB.length * this.#climbs++
    climbs[at + CLIMB.start] = start
    climbs[at + CLIMB.sibling] = sibling
    climbs[at + CLIMB.result] = result
    climbs[at + CLIMB.from] = from
    climbs[at + CLIMB.to] = to
    this.#rounds = Math.max(this.#rounds, round)
    return result
  }

  /** The hash at depth `to` above a lone leaf, from its value. */
  climbValue(key: Bytes, value: Bytes, to: number): Planned {
    return this.climb(this.known(this.#scheme.leaf(key, value)), EMPTY, this.#scheme.depth, to, key)
  }

  /** The same, from its stem if that is low enough. */
  climbLeaf({ key, value, stem }: Leaf, to: number, base = this.known(stem)): Planned {
    return to > STEM_DEPTH ? this.climbValue(key, value, to) : this.climb(base, EMPTY, STEM_DEPTH, to, key)
  }

  run(): void {
    invariant(owner === this, 'a plan runs before the next is made')
    const { cells, rounds, climbs, sorted } = room
    const end = CLIMB.length * this.#climbs
    // A counting sort by round. `places[round]` is where that round's next climb goes, and so at last where it ends.
    const places = new Array<number>(this.#rounds + 2).fill(0)
    for (let at = 0; at < end; at += CLIMB.length)
      places[rounds[climbs[at + CLIMB.result]!]! + 1]! += CLIMB.length
    for (let round = 1; round <= this.#rounds; round++) places[round]! += places[round - 1]!
    for (let at = 0; at < end; at += CLIMB.length) {
      const round = rounds[climbs[at + CLIMB.result]!]!
      for (let i = 0; i < CLIMB.length; i++) sorted[places[round]! + i] = climbs[at + i]!
      places[round]! += CLIMB.length
    }
    for (let round = 1; round <= this.#rounds; round++)
      hashing.current.climb(this.#scheme, cells, sorted.subarray(places[round - 1], places[round]))
  }

  hash(cell: Planned): Bytes {
    invariant(owner === this, 'a plan is read before the next is made')
    return piece(room.cells, cell * CELL_BYTES, CELL_BYTES)
  }

  copy(cell: Planned, to: Bytes, at: number): void {
    invariant(owner === this, 'a plan is read before the next is made')
    copyInto(to, at, room.cells, cell * CELL_BYTES, CELL_BYTES)
  }
}

export function hashLeaves(scheme: TreeScheme, entries: readonly Entry[]): Leaf[] {
  const plan = new HashPlan(scheme)
  const stems = entries.map(({ key, value }) => plan.climbValue(key, value, STEM_DEPTH))
  plan.run()
  return entries.map(({ key, value }, i) => ({ key, value, stem: plan.hash(stems[i]!) }))
}

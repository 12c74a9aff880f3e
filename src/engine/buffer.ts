import { type Bytes, mapKey } from '../core/bytes.ts'
import { firstWhere } from '../core/search.ts'
import type { BufferView } from '../protocol/admission.ts'
import { CAP, type Category, type PerCategory, perCategory } from '../protocol/constants.ts'
import { type Bid, bySurplus, byZ } from '../protocol/ticket.ts'

/** Each of a category's two rankings holds this many times its cap. */
const CAPS_PER_RANKING = 2

/** The most deltas that a category's buffer holds. */
export const BUFFER_BOUND: PerCategory<number> = perCategory(
  (category) => 2 * CAPS_PER_RANKING * CAP[category],
)

class Ranking {
  readonly bids: Bid[] = []
  readonly #order: (a: Bid, b: Bid) => number
  readonly #size: number

  constructor(order: (a: Bid, b: Bid) => number, size: number) {
    this.#order = order
    this.#size = size
  }

  wouldKeep(bid: Bid): boolean {
    return this.bids.length < this.#size || this.#order(bid, this.bids.at(-1)!) < 0
  }

  /** Returns the bid that falls off the end, which may be the new one. */
  insert(bid: Bid): Bid | undefined {
    this.bids.splice(
      firstWhere(0, this.bids.length, (i) => this.#order(bid, this.bids[i]!) < 0),
      0,
      bid,
    )
    return this.bids.length > this.#size ? this.bids.pop() : undefined
  }
}

/**
 * The deltas of one open epoch (§19.2). A category keeps its best by z, as the specification advises, and
 * its best by surplus, since that is what a score counts first.
 */
export class DeltaBuffer implements BufferView {
  readonly #byId = new Map<string, Bid>()
  readonly #counts = [0, 0, 0]
  readonly #rankings = perCategory((category) =>
    [byZ, bySurplus].map((order) => new Ranking(order, CAPS_PER_RANKING * CAP[category])),
  )

  get bids(): Bid[] {
    return [...this.#byId.values()]
  }

  count(category: Category): number {
    return this.#counts[category]!
  }

  find(id: Bytes): Bid | undefined {
    return this.#byId.get(mapKey(id))
  }

  wouldKeep(bid: Bid): boolean {
    return this.#rankings[bid.delta.category].some((ranking) => ranking.wouldKeep(bid))
  }

  /** Returns the bids that it pushes out. */
  add(bid: Bid): Bid[] {
    const rankings = this.#rankings[bid.delta.category]
    this.#byId.set(mapKey(bid.delta.id), bid)
    const fallen = rankings.map((ranking) => ranking.insert(bid))
    const evicted = fallen.filter(
      (other): other is Bid =>
        other !== undefined &&
        !rankings.some((ranking) => ranking.bids.includes(other)) &&
        this.#byId.delete(mapKey(other.delta.id)),
    )
    this.#counts[bid.delta.category]! += 1 - evicted.length
    return evicted
  }
}

import { type Bytes, equal } from '../core/bytes.ts'
import { firstWhere } from '../core/search.ts'
import type { BufferView } from '../protocol/admission.ts'
import { CAP, type Category, type PerCategory, perCategory } from '../protocol/constants.ts'
import { type Bid, bySurplus, byZ } from '../protocol/ticket.ts'
import { markOf } from './id-mark.ts'

/** Each of a category's two rankings holds this many times its cap. */
const CAPS_PER_RANKING = 2

const RANKING_SIZE = perCategory((category) => CAPS_PER_RANKING * CAP[category])

/** The most deltas that a category's buffer holds. */
export const BUFFER_BOUND: PerCategory<number> = perCategory((category) => 2 * RANKING_SIZE[category])

/** One category's best bids in each of two orders. Both lists start full, and stay so. */
class Rankings {
  readonly #lists: { order: (a: Bid, b: Bid) => number; bids: Bid[] }[]

  constructor(all: readonly Bid[], category: Category) {
    const bids = all.filter(({ delta }) => delta.category === category)
    this.#lists = [byZ, bySurplus].map((order) => ({ order, bids: bids.toSorted(order) }))
  }

  wouldKeep(bid: Bid): boolean {
    return this.#lists.some(({ order, bids }) => order(bid, bids.at(-1)!) < 0)
  }

  /** Returns the bids that are now in neither list. */
  insert(bid: Bid): Bid[] {
    const fallen = this.#lists.map(({ order, bids }) => {
      const place = firstWhere(0, bids.length, (i) => order(bid, bids[i]!) < 0)
      bids.splice(place, 0, bid)
      return bids.pop()!
    })
    return fallen.filter(
      (other, i) => fallen.indexOf(other) === i && !this.#lists.some(({ bids }) => bids.includes(other)),
    )
  }
}

const NONE: readonly Bid[] = []

/**
 * The deltas of one open epoch (§19.2). A category keeps its best by z, as the specification advises, and
 * its best by surplus, since that is what a score counts first.
 */
export class DeltaBuffer implements BufferView {
  /** In order of arrival. */
  readonly #bids: Bid[] = []
  readonly #marks: number[] = []
  readonly #counts = [0, 0, 0]
  /** A category is ranked only once it is so full that a delta may have to go. */
  #rankings: (Rankings | undefined)[] | undefined

  get bids(): Bid[] {
    return this.#bids.slice()
  }

  count(category: Category): number {
    return this.#counts[category]!
  }

  #indexOf(id: Bytes): number {
    const mark = markOf(id)
    const marks = this.#marks
    for (let i = 0; i < marks.length; i++)
      if (marks[i] === mark && equal(this.#bids[i]!.delta.id, id)) return i
    return -1
  }

  find(id: Bytes): Bid | undefined {
    const at = this.#indexOf(id)
    return at < 0 ? undefined : this.#bids[at]
  }

  /** Its bids, less those with these ids. */
  without(ids: readonly Bytes[]): Bid[] {
    const kept: (Bid | null)[] = this.bids
    for (const id of ids) {
      const at = this.#indexOf(id)
      if (at >= 0) kept[at] = null
    }
    return kept.filter((bid) => bid !== null)
  }

  #rankingsOf(category: Category): Rankings | undefined {
    if (this.count(category) < RANKING_SIZE[category]) return undefined
    this.#rankings ??= []
    this.#rankings[category] ??= new Rankings(this.#bids, category)
    return this.#rankings[category]
  }

  wouldKeep(bid: Bid): boolean {
    return this.#rankingsOf(bid.delta.category)?.wouldKeep(bid) ?? true
  }

  /** Returns the bids that it pushes out. */
  add(bid: Bid): readonly Bid[] {
    const { id, category } = bid.delta
    const evicted = this.#rankingsOf(category)?.insert(bid) ?? NONE
    this.#bids.push(bid)
    this.#marks.push(markOf(id))
    for (const other of evicted) {
      const at = this.#bids.indexOf(other)
      this.#bids.splice(at, 1)
      this.#marks.splice(at, 1)
    }
    this.#counts[category]! += 1 - evicted.length
    return evicted
  }
}

import { CAP, CATEGORIES } from './constants.ts'
import { metaOf } from './meta.ts'
import { compareMeta } from './score.ts'
import { type Bid, bySurplus } from './ticket.ts'

/** A delta, and the proof bytes that each of its keys costs. Deltas that share a key pay for it once. */
export interface Parcel {
  bid: Bid
  keyBytes: Map<string, number>
}

/** The batch with the highest score, if bytes are no object: each category's best by surplus, then by z. */
export function bestBatch(bids: readonly Bid[]): Bid[] {
  const sorted = bids.toSorted(bySurplus)
  return CATEGORIES.flatMap((category) =>
    sorted.filter((bid) => bid.delta.category === category).slice(0, CAP[category]),
  )
}

/** A batch in the making. */
class Load {
  readonly parcels: Parcel[] = []
  surplus = 0
  readonly #counts = [0, 0, 0]
  /** How many of the parcels use each key. */
  readonly #users = new Map<string, number>()
  #roomBytes: number

  constructor(roomBytes: number) {
    this.#roomBytes = roomBytes
  }

  hasPlaceFor({ bid: { delta } }: Parcel, alsoTaken = 0): boolean {
    return this.#counts[delta.category]! + alsoTaken < CAP[delta.category]
  }

  /** Adds the parcel, and says so, if its category and the proof have room. */
  offer(parcel: Parcel): boolean {
    let extraBytes = 0
    for (const [key, bytes] of parcel.keyBytes) if (!this.#users.get(key)) extraBytes += bytes
    if (!this.hasPlaceFor(parcel) || extraBytes > this.#roomBytes) return false
    this.parcels.push(parcel)
    this.#count(parcel, 1)
    return true
  }

  removeLast(): void {
    this.#count(this.parcels.pop()!, -1)
  }

  #count({ bid, keyBytes }: Parcel, step: 1 | -1): void {
    this.surplus += step * bid.surplus
    this.#counts[bid.delta.category]! += step
    for (const [key, bytes] of keyBytes) {
      const before = this.#users.get(key) ?? 0
      this.#users.set(key, before + step)
      if (before === 0 || before + step === 0) this.#roomBytes -= step * bytes
    }
  }
}

/** Prices of a kilobyte of proof, in units of surplus: from free to dearer than any delta can pay. */
const PRICES = [0, ...Array.from({ length: 24 }, (_, step) => 2 ** (step / 2 - 8))]
/** Enough to try every batch of up to 13 deltas, and some tens of milliseconds. */
const SEARCH_STEPS = 2 ** 14

/** Orders in which to take parcels: at each price, by surplus less the price of their bytes. */
function* ordersOf(parcels: readonly Parcel[]): Generator<Parcel[]> {
  const sharers = new Map<string, number>()
  for (const { keyBytes } of parcels) {
    for (const key of keyBytes.keys()) sharers.set(key, (sharers.get(key) ?? 0) + 1)
  }
  for (const isShared of [false, true]) {
    const sized = parcels.map((parcel) => {
      const shares = [...parcel.keyBytes].map(([key, bytes]) => bytes / (isShared ? sharers.get(key)! : 1))
      return { parcel, kilobytes: shares.reduce((sum, bytes) => sum + bytes, 0) / 1024 }
    })
    for (const price of PRICES) {
      const gain = ({ parcel, kilobytes }: (typeof sized)[number]): number =>
        parcel.bid.surplus - price * kilobytes
      yield sized.toSorted((a, b) => gain(b) - gain(a)).map(({ parcel }) => parcel)
    }
  }
}

/**
 * The best batch found within `roomBytes`. With shared keys this is NP-hard, so greedy orders come first,
 * and then a branch-and-bound search of a limited number of steps, which is exact whenever it finishes.
 */
export function packBatch(parcels: readonly Parcel[], roomBytes: number): Bid[] {
  const sorted = parcels.toSorted((a, b) => bySurplus(a.bid, b.bid))
  let best = { bids: [] as Bid[], meta: metaOf([]) }
  function consider(load: Load): void {
    if (load.surplus < best.meta.surplus) return
    const bids = load.parcels.map((parcel) => parcel.bid)
    const meta = metaOf(bids)
    if ((compareMeta(meta, best.meta) || bids.length - best.bids.length) > 0) best = { bids, meta }
  }

  for (const order of ordersOf(sorted)) {
    const load = new Load(roomBytes)
    for (const parcel of order) load.offer(parcel)
    consider(load)
  }

  const load = new Load(roomBytes)
  /** The most surplus that the parcels from `next` on could add, if they took no bytes. */
  function mostFrom(next: number): number {
    const taken = [0, 0, 0]
    let most = 0
    for (let i = next; i < sorted.length; i++) {
      const parcel = sorted[i]!
      if (load.hasPlaceFor(parcel, taken[parcel.bid.delta.category]!++)) most += parcel.bid.surplus
    }
    return most
  }
  let steps = 0
  function search(next: number): void {
    if (steps++ > SEARCH_STEPS || load.surplus + mostFrom(next) < best.meta.surplus) return
    if (next === sorted.length) {
      consider(load)
      return
    }
    if (load.offer(sorted[next]!)) {
      search(next + 1)
      load.removeLast()
    }
    search(next + 1)
  }
  search(0)
  return best.bids
}

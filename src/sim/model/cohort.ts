import { type Bytes, mapKey } from '../../core/bytes.ts'
import { DeltaBuffer } from '../../engine/buffer.ts'
import type { Category } from '../../protocol/constants.ts'
import type { Topic } from '../../protocol/exchanges.ts'
import type { Bid } from '../../protocol/ticket.ts'

/**
 * Peers that have the same head, and the deltas that their engines have accepted on it. If a delta would stay in
 * one buffer that took all of those, it has room in any member's. So a member that lacks it is sure to accept it.
 */
export class Cohort {
  readonly #peerCount: number
  readonly #buffer = new DeltaBuffer()
  /** For each delta by its id, 1 for each peer that is not sure to accept it. */
  readonly #doubts = new Map<string, Uint8Array>()
  readonly #known: { bytes: Bytes; topic: Category; doubts: Uint8Array }[] = []
  readonly #numbers = new Map<Bytes, number>()

  constructor(peerCount: number) {
    this.#peerCount = peerCount
  }

  /** A member's engine has buffered this. */
  note(peer: number, bid: Bid): void {
    const { id, bytes, category } = bid.delta
    let doubts = this.#doubts.get(mapKey(id))
    if (!doubts) {
      doubts = new Uint8Array(this.#peerCount)
      this.#doubts.set(mapKey(id), doubts)
      const outbid = this.#buffer.wouldKeep(bid) ? this.#buffer.add(bid) : [bid]
      for (const { delta } of outbid) this.#doubts.get(mapKey(delta.id))!.fill(1)
    }
    doubts[peer] = 1
    if (!this.#numbers.has(bytes))
      this.#numbers.set(bytes, this.#known.push({ bytes, topic: category, doubts }) - 1)
  }

  /** If the member is sure to accept these bytes, counts them as its own and returns their number. Otherwise -1. */
  claim(peer: number, topic: Topic, bytes: Bytes): number {
    const number = this.#numbers.get(bytes)
    if (number === undefined) return -1
    const known = this.#known[number]!
    if (known.topic !== topic || known.doubts[peer] === 1) return -1
    known.doubts[peer] = 1
    return number
  }

  delta(number: number): { bytes: Bytes; topic: Category } {
    return this.#known[number]!
  }
}

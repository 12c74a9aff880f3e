import { Writer } from '../core/binary.ts'
import { type Bytes, compare, leadingZeroBits } from '../core/bytes.ts'
import { H } from '../core/hash.ts'
import { type Category, type PerCategory, perCategory, SURPLUS_CAP } from './constants.ts'
import type { Delta } from './delta.ts'
import type { OpenEpoch } from './epoch.ts'
import { ownerOf, trunc32 } from './tags/tag.ts'

/** A delta with its work on one parent (§11.5). */
export interface Bid {
  delta: Delta
  ticket: Bytes
  z: number
  reqbits: number
  /** surplus_clip. It is negative if the work is not valid. */
  surplus: number
}

const contexts = new WeakMap<OpenEpoch, PerCategory<Bytes>>()

/** What a ticket hashes between its label and the delta's id. */
export function ticketContext(open: OpenEpoch, category: Category): Bytes {
  let known = contexts.get(open)
  if (!known) {
    known = perCategory((each) =>
      new Writer(69).uint(4, open.epoch).uint(1, each).put(open.prevRoot).put(open.prevTranscript).finish(),
    )
    contexts.set(open, known)
  }
  return known[category]
}

export function requiredBits({ category, cost }: Pick<Delta, 'category' | 'cost'>, open: OpenEpoch): number {
  const ceilLog2 = 32 - Math.clz32(cost - 1)
  return open.thresholds[category] + ceilLog2
}

export function bidOf(delta: Delta, open: OpenEpoch): Bid {
  const ticket = H('incl', ticketContext(open, delta.category), delta.id, delta.nonce)
  const z = leadingZeroBits(ticket)
  const reqbits = requiredBits(delta, open)
  return { delta, ticket, z, reqbits, surplus: Math.min(z - reqbits, SURPLUS_CAP) }
}

const ties = new WeakMap<Bid, Bytes>()

/** delta_tie32 (§11.6). It costs two hashes, so it waits until an order needs it. */
export function tieOf(bid: Bid): Bytes {
  let tie = ties.get(bid)
  if (!tie) {
    const { id, publicKey, nonce } = bid.delta
    tie = trunc32(H('deltie', bid.ticket, id, ownerOf(publicKey), nonce))
    ties.set(bid, tie)
  }
  return tie
}

/** The order of §14.9 and §19.2, best first, completed by J6. */
export function byZ(a: Bid, b: Bid): number {
  return b.z - a.z || compare(tieOf(a), tieOf(b)) || compare(a.delta.id, b.delta.id)
}

/** The order in which deltas raise a score (§15.2), best first. */
export function bySurplus(a: Bid, b: Bid): number {
  return b.surplus - a.surplus || byZ(a, b)
}

/** What deltas add to a chain's weight (J11). */
export function workOf(bids: readonly Bid[]): bigint {
  return bids.reduce((sum, bid) => sum + (1n << BigInt(bid.reqbits + bid.surplus)), 0n)
}

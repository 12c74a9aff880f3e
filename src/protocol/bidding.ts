// How a writer decides the work to put into a delta. This is no rule of the protocol.
import { CAP, type Category } from './constants.ts'
import type { Meta } from './meta.ts'

/** A delta with no surplus adds nothing to a score, so an empty checkpoint could beat one that includes it. */
export const DEFAULT_SURPLUS = 1
/** Nonces tried for one write, over all its attempts: a few minutes of one core. */
export const DEFAULT_MAX_WORK = 2 ** 30
/** After twice this many misses a write waits between attempts, and twice as long after each further as many. */
const ATTEMPTS_PER_STEP = 256
/** Buffered deltas that a new one names as parents. Each costs 32 bytes. */
export const PARENTS_NAMED = 2

/** The cheapest delta costs 3, which adds this to the threshold (§11.5). */
const LEAST_COST_BITS = 2

export interface BidTerms {
  category: Category
  requiredBits: number
  threshold: number
  surplus: number
  /** The meta of the checkpoint that the delta is mined on. */
  lastMeta: Pick<Meta, 'counts' | 'kthZ'> | undefined
  /** An earlier attempt of this write was not included. */
  hasMissed: boolean
}

/** The zero bits to mine for. After a full epoch it matches that epoch's lowest z, and beats it if it lost. */
export function bitsToMine({
  category,
  requiredBits,
  threshold,
  surplus,
  lastMeta,
  hasMissed,
}: BidTerms): number {
  const asked = requiredBits + surplus
  if (lastMeta?.counts[category] !== CAP[category]) return asked
  // A builder ranks by surplus, so a delta that costs more than the least must make up the difference.
  const cutoff = lastMeta.kthZ[category]
  return Math.max(
    asked,
    hasMissed ? cutoff + 1 + Math.max(0, requiredBits - threshold - LEAST_COST_BITS) : cutoff,
  )
}

/**
 * Whether a write that keeps missing should sit this epoch out. Each attempt must be remembered, since a
 * reorganisation can still bring it in. Slowing down keeps them to a few thousand, however long it goes on.
 */
export function isResting(attempts: readonly { epoch: number }[], epoch: number): boolean {
  const doublings = Math.floor(attempts.length / ATTEMPTS_PER_STEP) - 1
  return doublings > 0 && epoch < attempts.at(-1)!.epoch + 2 ** doublings
}

/** Why a writer should give up, if it should. Only its work budget can be the reason. */
export function reasonToStop(bits: number, workLeft: number): string | null {
  if (2 ** bits <= workLeft) return null
  return `it needs about ${2 ** bits} tries, and ${Math.max(0, workLeft)} of its work budget are left; raise --max-work`
}

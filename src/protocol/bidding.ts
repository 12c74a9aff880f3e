// How a writer decides the work to put into a delta. This is no rule of the protocol.
import { CAP, type Category } from './constants.ts'
import type { Meta } from './meta.ts'

/** A delta with no surplus adds nothing to a score, so an empty checkpoint could beat one that includes it. */
export const DEFAULT_SURPLUS = 1
/** Nonces tried for one write, over all its attempts: a few minutes of one core. */
export const DEFAULT_MAX_WORK = 2 ** 30
/** Epochs in which one write is offered before its writer gives up. */
export const MAX_ATTEMPTS = 256
/** Buffered deltas that a new one names as parents. Each costs 32 bytes. */
export const PARENTS_NAMED = 2

export interface BidTerms {
  category: Category
  requiredBits: number
  surplus: number
  /** The meta of the checkpoint that the delta is mined on. */
  lastMeta: Pick<Meta, 'counts' | 'kthZ'> | undefined
  /** The z of this write's last attempt, if it had one. */
  missedZ: number | undefined
}

/** The zero bits to mine for. After a full epoch it matches that epoch's lowest z, and beats it if it lost. */
export function bitsToMine({ category, requiredBits, surplus, lastMeta, missedZ }: BidTerms): number {
  const asked = requiredBits + surplus
  if (lastMeta?.counts[category] !== CAP[category]) return asked
  const cutoff = lastMeta.kthZ[category]
  return Math.max(asked, missedZ === undefined ? cutoff : Math.max(cutoff, missedZ) + 1)
}

/** Why a writer should give up, if it should. */
export function reasonToStop(bits: number, workLeft: number, attempts: number): string | null {
  if (attempts >= MAX_ATTEMPTS) return `it was left out of ${MAX_ATTEMPTS} checkpoints`
  if (2 ** bits <= workLeft) return null
  return `it needs about ${2 ** bits} tries, and ${Math.max(0, workLeft)} of its work budget are left; raise --max-work`
}

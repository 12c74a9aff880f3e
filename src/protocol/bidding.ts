// When a write is mined again, and for how much work. A node's outbox and a client both follow this, though it is
// no rule of the protocol.

import { type Bytes, equal } from '../core/bytes.ts'
import { CAP } from './constants.ts'
import type { Delta } from './delta.ts'
import type { OpenEpoch } from './epoch.ts'
import type { Meta } from './meta.ts'
import { unminedDelta } from './mining.ts'
import { requiredBits } from './ticket.ts'
import type { Attempt, Write } from './write.ts'

/** A delta with no surplus adds nothing to a score, so an empty checkpoint could beat one that includes it. */
export const DEFAULT_SURPLUS = 1
/** Nonces tried for one write, over all its attempts: a few minutes of one core. */
export const DEFAULT_MAX_WORK = 2 ** 30
/** After 512 misses a write waits between attempts. The wait doubles with each further 256. */
const ATTEMPTS_PER_STEP = 256
/** Buffered deltas that a new one names as parents. Each costs 32 bytes. */
export const PARENTS_NAMED = 2

/** The cheapest delta costs 3, which adds this to the threshold (§11.5). */
const LEAST_COST_BITS = 2

export type Tried = Pick<Attempt, 'epoch' | 'parent'>

/** A write's terms, and what has been tried for it so far. */
export interface Retried<Each = Tried> extends Pick<Write, 'ops' | 'surplus' | 'maxWork' | 'spentWork'> {
  attempts: Each[]
}

/**
 * Whether a write that the chain does not include is to be mined on `open`. It is `offered` if it has been already:
 * a second delta on one parent could land beside the first. One that keeps missing is `resting` ever longer, since
 * a reorganisation can still bring any attempt in, and so each must be remembered. That keeps them to a few thousand.
 */
export function turnOf({ attempts }: Retried, open: OpenEpoch): 'due' | 'offered' | 'resting' {
  const doublings = Math.floor(attempts.length / ATTEMPTS_PER_STEP) - 1
  if (doublings > 0 && open.epoch < attempts.at(-1)!.epoch + 2 ** doublings) return 'resting'
  return attempts.some(({ parent }) => equal(parent, open.prevTranscript)) ? 'offered' : 'due'
}

/** What a new attempt builds on. `lastMeta` is that of the parent's checkpoint. */
export interface Ground {
  open: OpenEpoch
  parents: Bytes[]
  publicKey: Bytes
  lastMeta: Pick<Meta, 'counts' | 'kthZ'> | undefined
}

/** The zero bits to mine for. After a full epoch it matches that epoch's lowest z, and beats it if it lost. */
function bitsToMine({ surplus, attempts }: Retried, unmined: Delta, { open, lastMeta }: Ground): number {
  const [{ category }, required] = [unmined, requiredBits(unmined, open)]
  if (lastMeta?.counts[category] !== CAP[category]) return required + surplus
  // A builder ranks by surplus, so a delta that costs more than the least must make up the difference.
  const outbidBy = 1 + Math.max(0, required - open.thresholds[category] - LEAST_COST_BITS)
  return Math.max(required + surplus, lastMeta.kthZ[category] + (attempts.length > 0 ? outbidBy : 0))
}

/** What to mine next, or why to give up, which only the work budget can decide. It throws if the ops break a rule. */
export function planAttempt(
  write: Retried,
  ground: Ground,
): { unmined: Delta; bits: number; maxTries: number } | string {
  const unmined = unminedDelta(ground.open, write.ops, ground.parents, ground.publicKey)
  const [bits, maxTries] = [bitsToMine(write, unmined, ground), write.maxWork - write.spentWork]
  if (2 ** bits <= maxTries) return { unmined, bits, maxTries }
  return `it needs about ${2 ** bits} tries, and ${Math.max(0, maxTries)} of its work budget are left; raise --max-work`
}

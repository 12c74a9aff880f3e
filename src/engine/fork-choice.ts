// Ruling J11: which chain a peer follows, and when it stops changing its mind. None of it enters a hash.
import { equal } from '../core/bytes.ts'
import { firstWhere } from '../core/search.ts'
import type { ChainView, WriteStatus } from '../protocol/chain-view.ts'
import type { Clock } from '../protocol/clock.ts'
import type { Anchor } from '../protocol/epoch.ts'
import { compareScores, type Score } from '../protocol/score.ts'

export interface ForkPolicy {
  /** Epochs after its end for which §15 alone decides an epoch. Infinity is the specification's own rule. */
  reorgWindow: number
  /** How long an epoch with deltas is held before only the operator can undo it. Infinity turns this off. */
  finalityMs: number
  anchor: Anchor | null
}

export const DEFAULT_FORK_POLICY: ForkPolicy = { reorgWindow: 2, finalityMs: 3_600_000, anchor: null }

/** A chain that leaves ours at `forkEpoch`, an epoch that we hold. */
export interface Fork {
  forkEpoch: number
  /** Of its checkpoint at `forkEpoch`. */
  score: Score
  /** From `forkEpoch` on. */
  work: bigint
  passesAnchor: boolean
}

export function matchesAnchor(a: Anchor, b: Anchor): boolean {
  return (
    a.epoch === b.epoch &&
    equal(a.root, b.root) &&
    equal(a.transcript, b.transcript) &&
    a.thresholds.join() === b.thresholds.join()
  )
}

export class ForkChoice {
  readonly #chain: ChainView
  readonly #clock: Clock
  readonly #policy: ForkPolicy

  constructor(chain: ChainView, clock: Clock, policy: ForkPolicy) {
    this.#chain = chain
    this.#clock = clock
    this.#policy = policy
  }

  /** Whether the held chain passes through the anchor. One from before the retained epochs is taken as passed. */
  get isAnchored(): boolean {
    const { anchor } = this.#policy
    if (!anchor || anchor.epoch < this.#chain.oldest) return true
    const held = this.#chain.entry(anchor.epoch)
    return held !== undefined && matchesAnchor(held, anchor)
  }

  isRecent(epoch: number, nowMs: number): boolean {
    return nowMs - this.#clock.opensAtMs(epoch + 1) <= this.#policy.reorgWindow * this.#clock.epochMs
  }

  lastSettled(nowMs: number): number | null {
    const { oldest, head } = this.#chain
    const firstRecent = firstWhere(oldest, (head?.epoch ?? -1) + 1, (epoch) => this.isRecent(epoch, nowMs))
    return firstRecent > oldest ? firstRecent - 1 : null
  }

  /** Our work from `epoch` on. */
  workSince(epoch: number): bigint {
    return (this.#chain.head?.totalWork ?? 0n) - (this.#chain.entry(epoch - 1)?.totalWork ?? 0n)
  }

  /** Whether the fork is the better chain, finality aside. */
  prefers(fork: Fork, nowMs: number): boolean {
    if (!this.isAnchored) return fork.passesAnchor
    if (fork.forkEpoch <= (this.#policy.anchor?.epoch ?? -1)) return false
    // It may have been undone while the fork was being fetched.
    if (fork.forkEpoch > (this.#chain.head?.epoch ?? -1)) return true
    const held = this.#chain.entry(fork.forkEpoch)
    const ours = this.workSince(fork.forkEpoch)
    if (!held) return fork.work > ours
    if (!this.isRecent(fork.forkEpoch, nowMs) && fork.work !== ours) return fork.work > ours
    return compareScores(fork.score, held.score) > 0
  }

  hasHeldLongEnough(epoch: number, nowMs: number): boolean {
    return nowMs - (this.#chain.entryFrom(epoch)?.heldSinceMs ?? nowMs) >= this.#policy.finalityMs
  }

  /** Whether undoing `epoch` would undo a final epoch. The first one with deltas has been held longest. */
  isFinal(epoch: number, nowMs: number): boolean {
    if (!this.isAnchored || !this.#chain.entryFrom(epoch)) return false
    const end = this.#chain.head!.epoch + 1
    const before = this.#chain.entry(epoch - 1)?.totalWork ?? 0n
    const firstWithDeltas = firstWhere(
      epoch,
      end,
      (later) => this.#chain.entryFrom(later)!.totalWork > before,
    )
    return firstWithDeltas < end && this.hasHeldLongEnough(firstWithDeltas, nowMs)
  }

  /** The status of a delta that the chain includes in `epoch`. */
  statusOf(epoch: number, nowMs: number): WriteStatus {
    const isFixed =
      epoch < this.#chain.oldest || (this.isAnchored && epoch <= (this.#policy.anchor?.epoch ?? -1))
    if (isFixed || this.hasHeldLongEnough(epoch, nowMs)) return 'final'
    return this.isRecent(epoch, nowMs) ? 'included' : 'settled'
  }
}

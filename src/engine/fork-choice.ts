// Ruling J11: which chain a peer follows, and when it stops changing its mind. None of it enters a hash.
import { firstWhere } from '../core/search.ts'
import { type ChainView, hasPassed, type Passing, type WriteStatus } from '../protocol/chain-view.ts'
import type { Clock } from '../protocol/clock.ts'
import type { Anchor } from '../protocol/epoch.ts'
import { compareScores, type Score } from '../protocol/score.ts'

export interface ForkPolicy {
  /** Epochs after its end for which §15 decides an epoch. Infinity is the specification's own rule. */
  reorgWindow: number
  /** How long after its window an epoch with deltas is held before only the operator can undo it. Infinity turns this off. */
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
  /** Those of the notaries' goals that it passes through. */
  goals: readonly Anchor[]
}

/** What a network's notaries have settled (J12). It outranks all that J11 weighs. */
export interface Notarised {
  /** The first epoch that they certify, or Infinity on an open network. */
  readonly from: number
  /** The last certified epoch of our chain, or -1. */
  readonly finalEpoch: number
  /** Whether to switch to the fork, or null if they leave that to J11. */
  rule(fork: Fork): boolean | null
}

const OPEN: Notarised = { from: Infinity, finalEpoch: -1, rule: () => null }

/** The work in the deltas that a peer has buffered for the open epoch. It is null for a peer that hears no gossip. */
export type BufferedWork = (() => bigint) | null

export class ForkChoice {
  readonly #chain: ChainView
  readonly #clock: Clock
  readonly #policy: ForkPolicy
  readonly #bufferedWork: BufferedWork
  readonly #notarised: Notarised
  /** Once we hold epoch `e + passingLag`, the chain has passed the reorganisation window of epoch `e`. */
  readonly #passingLag: number

  constructor(
    chain: ChainView,
    clock: Clock,
    policy: ForkPolicy,
    bufferedWork: BufferedWork = () => 0n,
    notarised = OPEN,
  ) {
    const { reorgWindow } = policy.reorgWindow === Infinity ? DEFAULT_FORK_POLICY : policy
    this.#passingLag = reorgWindow + 1
    this.#bufferedWork = bufferedWork
    this.#notarised = notarised
    this.#chain = chain
    this.#clock = clock
    this.#policy = policy
  }

  get isAnchored(): boolean {
    const { anchor } = this.#policy
    return !anchor || hasPassed(this.#chain, anchor)
  }

  isRecent(epoch: number, nowMs: number): boolean {
    return nowMs - this.#clock.opensAtMs(epoch + 1) <= this.#policy.reorgWindow * this.#clock.epochMs
  }

  lastSettled(nowMs: number): number | null {
    const { oldest, head } = this.#chain
    const firstRecent = firstWhere(oldest, (head?.epoch ?? -1) + 1, (epoch) => this.isRecent(epoch, nowMs))
    const last = Math.max(firstRecent - 1, this.#notarised.finalEpoch)
    return last >= oldest ? last : null
  }

  /** Our work from `epoch` on. */
  workSince(epoch: number): bigint {
    return (this.#chain.head?.totalWork ?? 0n) - (this.#chain.entry(epoch - 1)?.totalWork ?? 0n)
  }

  /**
   * All the work that a switch at `epoch` would undo. That includes the buffered deltas, which were mined on our
   * head, until their epoch ends. Otherwise one cheap rival shortly before each checkpoint would void them all.
   */
  #workAtStake(epoch: number, nowMs: number): bigint {
    const isGathering = nowMs < this.#clock.opensAtMs(this.#chain.head!.epoch + 2)
    return this.workSince(epoch) + (isGathering && this.#bufferedWork ? this.#bufferedWork() : 0n)
  }

  /** Whether the fork is the better chain, finality aside. */
  prefers(fork: Fork, nowMs: number): boolean {
    if (!this.isAnchored) return fork.passesAnchor
    if (fork.forkEpoch <= (this.#policy.anchor?.epoch ?? -1)) return false
    // It may have been undone while the fork was being fetched.
    if (fork.forkEpoch > (this.#chain.head?.epoch ?? -1)) return true
    const ruling = this.#notarised.rule(fork)
    if (ruling !== null) return ruling
    const held = this.#chain.entry(fork.forkEpoch)
    const ours = this.#workAtStake(fork.forkEpoch, nowMs)
    if (!held) return fork.work > ours
    const scoresHigher = compareScores(fork.score, held.score) > 0
    const hasEnded = nowMs >= this.#clock.opensAtMs(fork.forkEpoch + 1)
    if (!hasEnded || this.#policy.reorgWindow === Infinity) return scoresHigher
    // This rule favours the chain that came first. Gossip gives that order a meaning, but a light client's
    // first chain is merely its fastest peer's, so it weighs every ended epoch by work.
    if (this.#bufferedWork && this.isRecent(fork.forkEpoch, nowMs)) return scoresHigher && fork.work >= ours
    return fork.work === ours ? scoresHigher : fork.work > ours
  }

  /** When we saw the chain pass an epoch's window, if we have. Finality counts from then. */
  #passedMs(epoch: number): number | undefined {
    const held = this.#chain.entryFrom(epoch)
    return held && (held.passedMs ?? this.#chain.entryFrom(epoch + this.#passingLag)?.heldSinceMs)
  }

  /** The epochs just before `forkEpoch` date their finality from epochs that a switch undoes, so those times must be kept. */
  passingsBefore(forkEpoch: number): Passing[] {
    const passings: Passing[] = []
    for (let epoch = Math.max(this.#chain.oldest, forkEpoch - this.#passingLag); epoch < forkEpoch; epoch++) {
      const atMs = this.#chain.entry(epoch) && this.#passedMs(epoch)
      if (atMs !== undefined) passings.push({ epoch, atMs })
    }
    return passings
  }

  /** When time alone makes an epoch final. Where notaries serve, it never does. */
  finalAtMs(epoch: number): number {
    if (epoch >= this.#notarised.from) return Infinity
    return (this.#passedMs(epoch) ?? Infinity) - this.#clock.shiftMs + this.#policy.finalityMs
  }

  hasHeldLongEnough(epoch: number, nowMs: number): boolean {
    return nowMs >= this.finalAtMs(epoch)
  }

  /** Whether fork choice may yet undo an epoch, and so needs its parent. */
  mayChange(epoch: number, nowMs: number): boolean {
    const { finalityMs, reorgWindow } = this.#policy
    if (epoch <= this.#notarised.finalEpoch) return false
    if (epoch >= this.#notarised.from || finalityMs !== Infinity) return !this.hasHeldLongEnough(epoch, nowMs)
    return reorgWindow !== Infinity && this.isRecent(epoch, nowMs)
  }

  /** Whether undoing `epoch` would undo an epoch that time has made final. The first one with deltas has been held longest. */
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
    const lastFixed = Math.max(this.#policy.anchor?.epoch ?? -1, this.#notarised.finalEpoch)
    const isFixed = epoch < this.#chain.oldest || epoch <= lastFixed
    if (this.isAnchored && (isFixed || this.hasHeldLongEnough(epoch, nowMs))) return 'final'
    return this.isRecent(epoch, nowMs) ? 'included' : 'settled'
  }
}

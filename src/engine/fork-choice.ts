// Ruling J11: which chain a peer follows, and when it stops changing its mind. None of it enters a hash.
import { equal } from '../core/bytes.ts'
import { firstWhere } from '../core/search.ts'
import type { ChainView, Passing, WriteStatus } from '../protocol/chain-view.ts'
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
}

/** The work in the deltas that a peer has buffered for the open epoch. It is null for a peer that hears no gossip. */
export type BufferedWork = (() => bigint) | null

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
  readonly #bufferedWork: BufferedWork
  /** Once we hold epoch `e + passingLag`, the chain has passed the reorganisation window of epoch `e`. */
  readonly #passingLag: number

  constructor(chain: ChainView, clock: Clock, policy: ForkPolicy, bufferedWork: BufferedWork = () => 0n) {
    const { reorgWindow } = policy.reorgWindow === Infinity ? DEFAULT_FORK_POLICY : policy
    this.#passingLag = reorgWindow + 1
    this.#bufferedWork = bufferedWork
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

  finalAtMs(epoch: number): number {
    return (this.#passedMs(epoch) ?? Infinity) + this.#policy.finalityMs
  }

  hasHeldLongEnough(epoch: number, nowMs: number): boolean {
    return nowMs >= this.finalAtMs(epoch)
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
    const isFixed = epoch < this.#chain.oldest || epoch <= (this.#policy.anchor?.epoch ?? -1)
    if (this.isAnchored && (isFixed || this.hasHeldLongEnough(epoch, nowMs))) return 'final'
    return this.isRecent(epoch, nowMs) ? 'included' : 'settled'
  }
}

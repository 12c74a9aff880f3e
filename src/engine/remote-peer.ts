import type { Clock } from '../protocol/clock.ts'
import type { Holding } from '../protocol/exchanges.ts'
import { TokenBucket } from '../runtime/token-bucket.ts'
import type { PeerId } from './effects.ts'
import type { Lateness } from './lateness.ts'
import { Slots } from './tasks.ts'

/** Points for misdeeds. A peer that overdraws them is banned. */
const ALLOWANCE = { burst: 1000, perSecond: 100 }
/** Further requests wait their turn. Otherwise our own stream limit would fail them, and the peer would get the blame. */
const MAX_IN_FLIGHT = 8
/** After a failed request a peer is asked nothing for an epoch or this long, doubled for each further one. */
const MAX_FIRST_REST_MS = 1000
const STALL_MEMORY_MS = 60_000
/** Checkpoints from one peer that are verified: at once, and in each epoch after that. */
const VERIFICATIONS = { burst: 16, perEpoch: 8 }

/** What a peer said that it holds, until sync has looked at it. */
export interface Claim {
  holding: Holding
  /** When we asked for it. */
  askedMs: number
  /** Since when some claim of this peer has waited. */
  sinceMs: number
}

/**
 * How a peer's chain compares with ours.
 * - `unknown`: we have not compared them yet, the last try failed, or the peer has moved on since.
 * - `level`: it has nothing better than ours.
 * - `rival`: it is better, but taking it would undo a final epoch.
 */
export type Standing = 'unknown' | 'level' | 'rival'

/** Other files see a peer as read-only, so that its state changes here and nowhere else. */
export type RemotePeer = Readonly<PeerState>

export class PeerState {
  standing: Standing = 'unknown'
  /** What it last claimed to hold. */
  holding: Holding | null = null
  claim: Claim | null = null
  /** False once it has told us that it serves no requests, as a light client does. */
  serves = true
  /** It has sent a checkpoint that we took. */
  isProven = false
  restsUntilMs = 0
  isPolled = false
  polledMs = -Infinity
  /** When its next turn in sync is due. A newcomer joins the back of the line. */
  turnMs: number
  /** Its clock less ours. */
  offsetMs: number | null = null
  readonly id: PeerId
  readonly lateness: Lateness
  readonly requests = new Slots(MAX_IN_FLIGHT)
  readonly allowance = new TokenBucket(ALLOWANCE)
  readonly verifications: TokenBucket
  readonly #firstRestMs: number
  #stalls = 0

  constructor(id: PeerId, lateness: Lateness, epochMs: number, nowMs: number) {
    const { burst, perEpoch } = VERIFICATIONS
    this.id = id
    this.lateness = lateness
    this.turnMs = nowMs
    this.verifications = new TokenBucket({ burst, perSecond: (perEpoch * 1000) / epochMs })
    this.#firstRestMs = Math.min(MAX_FIRST_REST_MS, epochMs)
  }

  /** Whether its chain has been compared with ours, and there is nothing of it that we may take. */
  get isLevel(): boolean {
    return this.standing !== 'unknown'
  }

  beginPoll(nowMs: number): void {
    this.isPolled = true
    this.polledMs = nowMs
    this.lateness.beginWait()
  }

  endPoll(answer: (Holding & { nowMs: number }) | null, nowMs: number, { shiftMs }: Clock): void {
    this.isPolled = false
    this.lateness.endWait()
    if (!answer) {
      this.lateness.fail()
      return
    }
    this.hear(answer, this.polledMs, nowMs)
    // The peer read its clock between our asking and now. Only what lies outside that span is skew.
    const theirsMs = answer.nowMs - shiftMs
    this.offsetMs = theirsMs - Math.min(nowMs, Math.max(this.polledMs, theirsMs))
  }

  noteOwnClockMoved(byMs: number): void {
    if (this.offsetMs !== null) this.offsetMs -= byMs
  }

  hear({ tip, oldest, certified }: Holding, askedMs: number, nowMs: number): void {
    this.holding = { tip, oldest, certified }
    this.claim = { holding: this.holding, askedMs, sinceMs: this.claim?.sinceMs ?? nowMs }
  }

  takeClaim(): Claim {
    const claim = this.claim!
    this.claim = null
    return claim
  }

  /** `unweighed` is the claim of a round that others spoiled. It waits again, unless a newer one has come. */
  endTurn(nextTurnMs: number, unweighed: Claim | null): void {
    this.turnMs = nextTurnMs
    this.claim ??= unweighed
  }

  /** Records a comparison. `isFault`: the peer did not supply what it claimed. */
  stand(standing: Standing, isFault: boolean): void {
    this.standing = standing
    if (isFault) this.lateness.fail()
    else this.lateness.forgive()
  }

  noteProven(): void {
    this.isProven = true
  }

  noteUnsupported(): void {
    this.serves = false
  }

  /** Starts a rest, and returns how many it has lately had. A failure during a rest does not count again. */
  stall(nowMs: number): number {
    if (nowMs < this.restsUntilMs) return this.#stalls
    if (nowMs > this.restsUntilMs + STALL_MEMORY_MS) this.#stalls = 0
    this.restsUntilMs = nowMs + this.#firstRestMs * 2 ** this.#stalls
    return ++this.#stalls
  }
}

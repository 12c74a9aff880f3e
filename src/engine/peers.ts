import { RecentMap } from '../core/recent-map.ts'
import { TokenBucket } from '../core/token-bucket.ts'
import type { ExchangeName, Holding, Request, Response } from '../protocol/exchanges.ts'
import type { PeerId } from './effects.ts'
import { Lateness } from './lateness.ts'
import { Future, type Task, type Tasks } from './tasks.ts'

/** A peer that overdraws this allowance of points is banned. */
const ALLOWANCE = { burst: 1000, perSecond: 100 }

/** What each misdeed costs. An honest peer on another fork or a slow link commits the cheap ones too. */
export const COST = {
  uselessDelta: 0.5,
  uselessCheckpoint: 5,
  invalidDelta: 20,
  shortAnswer: 100,
  withheldDeltas: 200,
  /** Bytes that no honest peer could have sent. */
  lie: Infinity,
} as const

const BAN_MS = 600_000
const STALL_BAN_MS = 30_000
const MAX_STALLS = 3
/** Further requests to a peer wait their turn, or our own stream limit would fail them and it would get the blame. */
const MAX_IN_FLIGHT = 8
const MAX_QUEUED = 32
/** Peers whose lateness is remembered, so that none is rid of it by connecting again. */
const MAX_REMEMBERED = 1024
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

export interface Peer {
  readonly id: PeerId
  /** What it last claimed to hold. */
  holding: Holding | null
  claim: Claim | null
  /** Its chain has been compared with ours, and there is nothing of it to take. */
  isLevel: boolean
  /** That is only because its chain would undo a final epoch. */
  isOnRival: boolean
  /** It has not told us that it serves no requests. */
  serves: boolean
  /** It has sent a checkpoint that we took. */
  isProven: boolean
  restsUntilMs: number
  stalls: number
  readonly lateness: Lateness
  polledMs: number
  /** When its next turn in sync is due. A newcomer joins the back of the line. */
  turnMs: number
  /** Its clock less ours. */
  offsetMs: number | null
  inFlight: number
  readonly queue: Future<void>[]
  readonly allowance: TokenBucket
  readonly verifications: TokenBucket
}

/** The connected peers, and their conduct. The host bounds their number. */
export class Peers {
  readonly #tasks: Tasks
  readonly #epochMs: number
  readonly #peers = new Map<PeerId, Peer>()
  readonly #lateness = new RecentMap<PeerId, Lateness>(MAX_REMEMBERED)

  constructor(tasks: Tasks, epochMs: number) {
    this.#tasks = tasks
    this.#epochMs = epochMs
  }

  add(id: PeerId): void {
    if (this.#peers.has(id)) return
    const lateness = this.#lateness.get(id) ?? new Lateness(this.#tasks)
    this.#lateness.set(id, lateness)
    this.#peers.set(id, {
      id,
      holding: null,
      claim: null,
      isLevel: false,
      isOnRival: false,
      serves: true,
      isProven: false,
      restsUntilMs: 0,
      stalls: 0,
      lateness,
      polledMs: -Infinity,
      turnMs: this.#tasks.nowMs,
      offsetMs: null,
      inFlight: 0,
      queue: [],
      allowance: new TokenBucket(ALLOWANCE),
      verifications: new TokenBucket({
        burst: VERIFICATIONS.burst,
        perSecond: (VERIFICATIONS.perEpoch * 1000) / this.#epochMs,
      }),
    })
  }

  remove(id: PeerId): void {
    this.#peers.delete(id)
  }

  get(id: PeerId): Peer | undefined {
    return this.#peers.get(id)
  }

  all(): Peer[] {
    return [...this.#peers.values()]
  }

  /** Those that may be asked something now. */
  askable(): Peer[] {
    return this.all().filter((peer) => peer.serves && this.#tasks.hasReached(peer.restsUntilMs))
  }

  charge(id: PeerId, cost: number, reason: string): void {
    if (this.#peers.get(id)?.allowance.spend(cost, this.#tasks.nowMs) === false) this.#ban(id, reason, BAN_MS)
  }

  /** Leaves a peer alone after it let us down, and drops it if it keeps doing so. */
  rest(peer: Peer, reason: string, banMs = STALL_BAN_MS): void {
    const { nowMs } = this.#tasks
    if (this.#peers.get(peer.id) !== peer || nowMs < peer.restsUntilMs) return
    if (nowMs > peer.restsUntilMs + STALL_MEMORY_MS) peer.stalls = 0
    peer.restsUntilMs = nowMs + Math.min(MAX_FIRST_REST_MS, this.#epochMs) * 2 ** peer.stalls
    if (++peer.stalls >= MAX_STALLS) this.#ban(peer.id, reason, banMs)
  }

  #ban(id: PeerId, reason: string, forMs: number): void {
    this.#peers.delete(id)
    this.#tasks.notice({ kind: 'banned', peer: id, reason, forMs })
    this.#tasks.emit({ kind: 'ban', peer: id, reason, forMs })
  }

  /** The peer's answer, or null if it gave none that decodes. */
  *ask<Name extends ExchangeName>(
    peer: Peer,
    request: { type: Name } & Request<Name>,
  ): Task<Response<Name> | null> {
    if (this.#peers.get(peer.id) !== peer || peer.queue.length >= MAX_QUEUED) return null
    if (peer.inFlight++ >= MAX_IN_FLIGHT) {
      const turn = new Future<void>()
      peer.queue.push(turn)
      yield* turn
    }
    const answer = yield* this.#tasks.call('request', { peer: peer.id, request: request as Request })
    peer.inFlight--
    peer.queue.shift()?.resolve()
    if (typeof answer !== 'string') return answer as Response<Name>
    // Silence to routine questions may be a partition, so that peer is hung up on but may call again.
    const banMs = request.type === 'status' || request.type === 'pool' ? 0 : STALL_BAN_MS
    if (answer === 'unsupported') peer.serves = false
    else if (answer === 'stalled') this.rest(peer, `it stalled ${MAX_STALLS} requests`, banMs)
    else this.charge(peer.id, COST.lie, `its answer to ${request.type} does not decode`)
    return null
  }
}

import type { ExchangeName, Request, Response } from '../protocol/exchanges.ts'
import { RecentMap } from '../runtime/recent-map.ts'
import type { PeerId } from './effects.ts'
import { Lateness } from './lateness.ts'
import { PeerState, type RemotePeer } from './remote-peer.ts'
import type { Task, Tasks } from './tasks.ts'

/** What each misdeed takes from a peer's allowance. An honest peer on another fork or a slow link commits the cheap ones too. */
export const COST = {
  uselessDelta: 0.5,
  uselessVote: 0.5,
  uselessCheckpoint: 5,
  invalidDelta: 20,
  shortAnswer: 100,
  withheldDeltas: 200,
  /** Bytes that no honest peer could have sent. */
  lie: Infinity,
} as const

export const BAN_MS = 600_000
const STALL_BAN_MS = 30_000
const MAX_STALLS = 3
/** Requests that may wait for their turn at one peer. */
const MAX_QUEUED = 32
/** Peers whose lateness is remembered, so that none is rid of it by connecting again. */
const MAX_REMEMBERED = 1024

/** The connected peers, and their conduct. The host bounds their number. */
export class Peers {
  readonly #tasks: Tasks
  readonly #epochMs: number
  readonly #peers = new Map<PeerId, RemotePeer>()
  /** The same peers. It is replaced and never changed, so a loop over it may ban one. */
  #all: readonly RemotePeer[] = []
  readonly #lateness = new RecentMap<PeerId, Lateness>(MAX_REMEMBERED)

  constructor(tasks: Tasks, epochMs: number) {
    this.#tasks = tasks
    this.#epochMs = epochMs
  }

  add(id: PeerId): void {
    if (this.#peers.has(id)) return
    const lateness = this.#lateness.get(id) ?? new Lateness(this.#tasks)
    this.#lateness.set(id, lateness)
    this.#peers.set(id, new PeerState(id, lateness, this.#epochMs, this.#tasks.nowMs))
    this.#all = [...this.#peers.values()]
  }

  remove(id: PeerId): void {
    if (this.#peers.delete(id)) this.#all = [...this.#peers.values()]
  }

  get(id: PeerId): RemotePeer | undefined {
    return this.#peers.get(id)
  }

  /** False once that connection has ended, even if the peer has come back since. */
  has(peer: RemotePeer): boolean {
    return this.#peers.get(peer.id) === peer
  }

  all(): readonly RemotePeer[] {
    return this.#all
  }

  /** Those that may be asked something now. */
  askable(): RemotePeer[] {
    return this.all().filter((peer) => peer.serves && this.#tasks.nowMs >= peer.restsUntilMs)
  }

  /** Whether some peers hold a chain, and none of those reaches back to this epoch. */
  allStartAfter(epoch: number): boolean {
    const oldest = this.all().flatMap(({ serves, holding }) => (serves && holding?.tip ? holding.oldest : []))
    return oldest.length > 0 && Math.min(...oldest) > epoch
  }

  /** Asks for a tick when the next resting peer may be asked again. */
  wakeAfterRest(): void {
    for (const peer of this.#all) if (peer.serves) this.#tasks.wakeAt(peer.restsUntilMs)
  }

  charge(id: PeerId, cost: number, reason: string): void {
    if (this.#peers.get(id)?.allowance.spend(cost, this.#tasks.nowMs) === false) this.#ban(id, reason, BAN_MS)
  }

  /** Leaves a peer alone after it let us down, and drops it if it keeps doing so. */
  rest(peer: RemotePeer, reason: string, banMs = STALL_BAN_MS): void {
    if (this.has(peer) && peer.stall(this.#tasks.nowMs) >= MAX_STALLS) this.#ban(peer.id, reason, banMs)
  }

  #ban(id: PeerId, reason: string, forMs: number): void {
    this.remove(id)
    this.#tasks.notice({ kind: 'banned', peer: id, reason, forMs })
    this.#tasks.emit({ kind: 'ban', peer: id, reason, forMs })
  }

  /** The peer's answer, or null if it gave none that decodes. */
  *ask<Name extends ExchangeName>(
    peer: RemotePeer,
    request: { type: Name } & Request<Name>,
  ): Task<Response<Name> | null> {
    if (!this.has(peer) || peer.requests.waiting >= MAX_QUEUED) return null
    yield* peer.requests.enter()
    const answer = yield* this.#tasks.call('request', { peer: peer.id, request: request as Request })
    peer.requests.leave()
    if (typeof answer !== 'string') return answer as Response<Name>
    // A peer that misses routine questions may just be cut off from us. So we hang up, but let it call again.
    const banMs = request.type === 'status' || request.type === 'pool' ? 0 : STALL_BAN_MS
    if (answer === 'unsupported') peer.noteUnsupported()
    else if (answer === 'stalled') this.rest(peer, `it stalled ${MAX_STALLS} requests`, banMs)
    else this.charge(peer.id, COST.lie, `its answer to ${request.type} does not decode`)
    return null
  }
}

import { type Holding, tipOf } from '../../protocol/exchanges.ts'
import type { Context } from '../context.ts'
import type { Peer } from '../peers.ts'
import type { Task } from '../tasks.ts'

/** Each epoch, but within these bounds, the peers that were asked longest ago are asked what they hold. */
const PERIOD_MS = { least: 250, most: 5000 }
const PEERS_PER_PERIOD = 2
/** No peer is asked more often than this, whatever it sends us. */
const MIN_GAP_MS = 50
const SKEW_WARNING_GAP_MS = 60_000

/** Keeps each peer's claim, and our view of its clock, up to date. */
export class Polling {
  readonly periodMs: number
  readonly #context: Context
  readonly #skewMs: number
  readonly #wanted = new Set<Peer>()
  readonly #asking = new Set<Peer>()
  #nextMs = 0
  #warnedMs = -Infinity

  constructor(context: Context, skewMs: number) {
    this.#context = context
    this.#skewMs = skewMs
    this.periodMs = Math.min(PERIOD_MS.most, Math.max(PERIOD_MS.least, context.clock.epochMs))
  }

  /** Asks the peer soon. */
  enquire(peer: Peer): void {
    this.#wanted.add(peer)
  }

  isAsking(peer: Peer): boolean {
    return this.#asking.has(peer)
  }

  hear(peer: Peer, { tip, oldest }: Holding, askedMs: number): void {
    peer.holding = { tip, oldest }
    peer.claim = { holding: peer.holding, askedMs, sinceMs: peer.claim?.sinceMs ?? this.#context.tasks.nowMs }
  }

  /** The median of the peers' clocks, less ours. */
  get offsetMs(): number | null {
    const offsets = this.#context.peers.all().flatMap((peer) => peer.offsetMs ?? [])
    // Of two middle values the nearer counts, so that half the peers cannot raise the alarm alone.
    const middle = offsets
      .sort((a, b) => a - b)
      .slice(Math.floor((offsets.length - 1) / 2), Math.floor(offsets.length / 2) + 1)
    return middle.sort((a, b) => Math.abs(a) - Math.abs(b))[0] ?? null
  }

  step(): void {
    const { tasks, peers } = this.#context
    if (tasks.hasReached(this.#nextMs)) {
      this.#nextMs = tasks.nowMs + this.periodMs
      tasks.hasReached(this.#nextMs)
      const stalest = peers.askable().sort((a, b) => a.polledMs - b.polledMs || 0)
      for (const peer of stalest.slice(0, PEERS_PER_PERIOD)) this.#wanted.add(peer)
    }
    for (const peer of this.#wanted) {
      const isGone = peers.get(peer.id) !== peer || !peer.serves
      const turnMs = Math.max(peer.restsUntilMs, peer.polledMs + MIN_GAP_MS)
      if (!isGone && (this.#asking.has(peer) || !tasks.hasReached(turnMs))) continue
      this.#wanted.delete(peer)
      if (!isGone) tasks.spawn(this.#poll(peer))
    }
  }

  *#poll(peer: Peer): Task {
    const { tasks, peers, chain } = this.#context
    const askedMs = tasks.nowMs
    peer.polledMs = askedMs
    this.#asking.add(peer)
    peer.lateness.beginWait()
    const answer = yield* peers.ask(peer, {
      type: 'status',
      tip: tipOf(chain.head),
      oldest: chain.view.oldest,
    })
    this.#asking.delete(peer)
    peer.lateness.endWait()
    if (!answer) return peer.lateness.fail()
    this.hear(peer, answer, askedMs)

    // The peer read its clock between our asking and now. Only what lies outside that span is skew.
    peer.offsetMs = answer.nowMs - Math.min(tasks.nowMs, Math.max(askedMs, answer.nowMs))
    const offsetMs = this.offsetMs ?? 0
    if (Math.abs(offsetMs) <= this.#skewMs || tasks.nowMs < this.#warnedMs + SKEW_WARNING_GAP_MS) return
    this.#warnedMs = tasks.nowMs
    tasks.notice({ kind: 'clock-skew', offsetMs })
  }
}

import { type Response, tipOf } from '../../protocol/exchanges.ts'
import type { Context } from '../context.ts'
import type { RemotePeer } from '../remote-peer.ts'
import type { Task } from '../tasks.ts'

/** Each epoch, but within these bounds, the peers that were asked longest ago are asked what they hold. */
const PERIOD_MS = { least: 250, most: 5000 }
const PEERS_PER_PERIOD = 2
/** No peer is asked more often than this, whatever it sends us. */
const MIN_GAP_MS = 50
const SKEW_WARNING_GAP_MS = 60_000

/** On a network with notaries, each answer also brings the certificates and votes that gossip may have lost. */
export interface NoteHooks {
  wantsVotes: boolean
  onNotes(peer: RemotePeer, notes: readonly string[]): void
}

/** Keeps each peer's claim, and our view of its clock, up to date. */
export class Polling {
  readonly periodMs: number
  readonly #context: Context
  readonly #skewMs: number
  readonly #hooks: NoteHooks
  readonly #wanted = new Set<RemotePeer>()
  #nextMs = 0
  #warnedMs = -Infinity

  constructor(context: Context, skewMs: number, hooks: NoteHooks) {
    this.#hooks = hooks
    this.#context = context
    this.#skewMs = skewMs
    this.periodMs = Math.min(PERIOD_MS.most, Math.max(PERIOD_MS.least, context.clock.epochMs))
  }

  /** Asks the peer soon. */
  enquire(peer: RemotePeer): void {
    this.#wanted.add(peer)
  }

  /** The median of the peers' clocks, less ours. */
  get offsetMs(): number | null {
    const offsets = this.#context.peers.all().flatMap((peer) => peer.offsetMs ?? [])
    // Of two middle values the one nearer zero counts, so that half the peers cannot cause a warning alone.
    const middle = offsets
      .sort((a, b) => a - b)
      .slice(Math.floor((offsets.length - 1) / 2), Math.floor(offsets.length / 2) + 1)
    return middle.sort((a, b) => Math.abs(a) - Math.abs(b))[0] ?? null
  }

  step(): void {
    const { tasks, peers } = this.#context
    if (tasks.nowMs >= this.#nextMs) {
      this.#nextMs = tasks.nowMs + this.periodMs
      peers.wakeAfterRest()
      const stalest = peers.askable().sort((a, b) => a.polledMs - b.polledMs || 0)
      for (const peer of stalest.slice(0, PEERS_PER_PERIOD)) this.#wanted.add(peer)
    }
    tasks.wakeAt(this.#nextMs)
    for (const peer of this.#wanted) {
      const isGone = !peers.has(peer) || !peer.serves
      const turnMs = Math.max(peer.restsUntilMs, peer.polledMs + MIN_GAP_MS)
      if (!isGone && !peer.isPolled) tasks.wakeAt(turnMs)
      if (!isGone && (peer.isPolled || tasks.nowMs < turnMs)) continue
      this.#wanted.delete(peer)
      if (!isGone) tasks.spawn(this.#poll(peer))
    }
  }

  *#askStatus(peer: RemotePeer): Task<Response<'status'> | null> {
    const { peers, chain, certificates } = this.#context
    for (;;) {
      const certified = certificates.latestEpoch
      const answer = yield* peers.ask(peer, {
        type: 'status',
        tip: tipOf(chain.head),
        oldest: chain.view.oldest,
        ...(certificates.succession && { certified, wantsVotes: this.#hooks.wantsVotes }),
      })
      if (!answer?.notes || !certificates.succession) return answer
      this.#hooks.onNotes(peer, answer.notes)
      // One answer holds only so many handovers. Until we have the rest, the peer's chain would mean nothing to us.
      if (certificates.latestEpoch === certified || !certificates.lagsBehind(answer)) return answer
    }
  }

  *#poll(peer: RemotePeer): Task {
    const { tasks, clock, peers } = this.#context
    peer.beginPoll(tasks.nowMs)
    const answer = yield* this.#askStatus(peer)
    peer.endPoll(answer, tasks.nowMs, clock)
    if (!answer) return
    // The median takes a sort, and cannot be further out than the furthest.
    if (!peers.all().some(({ offsetMs }) => Math.abs(offsetMs ?? 0) > this.#skewMs)) return
    const offsetMs = this.offsetMs ?? 0
    if (Math.abs(offsetMs) <= this.#skewMs || tasks.nowMs < this.#warnedMs + SKEW_WARNING_GAP_MS) return
    this.#warnedMs = tasks.nowMs
    tasks.notice({ kind: 'clock-skew', offsetMs })
  }
}

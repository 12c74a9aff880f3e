import type { Context } from '../context.ts'
import type { Claim, Peer } from '../peers.ts'
import type { Polling } from '../sync/polling.ts'
import type { Sync } from '../sync/sync.ts'
import { Future, type Task } from '../tasks.ts'

/** What came of weighing a peer's chain. Its epochs stop counting where our chain changes afterwards. */
interface Say {
  askedMs: number
  /** Our head at the time. */
  headEpoch: number
  /** The last of our epochs that it could have disputed: one that had ended, or that it held too. */
  throughEpoch: number
  isOnOtherChain: boolean
}

/** A read is of one epoch, or of the latest, which may be this old. */
export type Wanted = { epoch: number } | { maxAgeMs: number }

interface Waiting {
  wanted: Wanted
  sinceMs: number
  heard: Future<number | null>
}

/**
 * Holds a read until every peer has had its say on the epoch that is read. Any peer can hand a light client a
 * valid chain of its own, so a head counts for nothing until the other peers' chains have been weighed against it.
 */
export class Hearing {
  readonly #context: Context
  readonly #polling: Polling
  readonly #sync: Sync
  readonly #says = new WeakMap<Peer, Say>()
  readonly #waiting = new Set<Waiting>()

  constructor(context: Context, polling: Polling, sync: Sync) {
    this.#context = context
    this.#polling = polling
    this.#sync = sync
    context.chain.onMove((fromEpoch) => {
      for (const peer of context.peers.all()) {
        const say = this.#says.get(peer)
        if (!say) continue
        say.headEpoch = Math.min(say.headEpoch, fromEpoch - 1)
        say.throughEpoch = Math.min(say.throughEpoch, fromEpoch - 1)
      }
    })
  }

  get #headEpoch(): number {
    return this.#context.chain.open.epoch - 1
  }

  /** The time since an epoch's checkpoint was due. */
  ageOf(epoch: number, nowMs: number): number {
    return Math.max(0, nowMs - this.#context.clock.dueAtMs(epoch))
  }

  note(peer: Peer, { holding: { tip }, askedMs }: Claim): void {
    const { chain, clock } = this.#context
    const headEpoch = this.#headEpoch
    const throughEpoch = Math.min(headEpoch, Math.max(tip?.epoch ?? -1, clock.epochAt(askedMs) - 1))
    const isOnOtherChain = !!tip && chain.view.entry(tip.epoch) !== undefined && !chain.holds(tip)
    this.#says.set(peer, { askedMs, headEpoch, throughEpoch, isOnOtherChain })
  }

  /** The last epoch that may be read, which may fall short of what is wanted. Null if no peer had its say. */
  *hear(wanted: Wanted): Task<number | null> {
    const waiting = { wanted, sinceMs: this.#context.tasks.nowMs, heard: new Future<number | null>() }
    this.#waiting.add(waiting)
    return yield* waiting.heard
  }

  /** The epoch on which each peer must have its say, and whether a read there would do. */
  #needOf({ wanted, sinceMs }: Waiting): { epoch: number; isEnough: boolean } {
    const { clock, tasks } = this.#context
    const head = this.#headEpoch
    if ('epoch' in wanted) return { epoch: Math.min(head, wanted.epoch), isEnough: wanted.epoch <= head }
    const isFresh = (epoch: number): boolean => this.ageOf(epoch, tasks.nowMs) <= wanted.maxAgeMs
    const ended = Math.min(head, Math.max(-1, clock.epochAt(sinceMs) - 1))
    return isFresh(ended) ? { epoch: ended, isEnough: true } : { epoch: head, isEnough: isFresh(head) }
  }

  #review(waiting: Waiting): void {
    const { peers, tasks } = this.#context
    const { epoch, isEnough } = this.#needOf(waiting)
    const hasHadSay = (peer: Peer): boolean => {
      const say = this.#says.get(peer)
      if (!say) return false
      return (
        (isEnough && say.throughEpoch >= epoch) || (say.askedMs >= waiting.sinceMs && say.headEpoch >= epoch)
      )
    }
    const serving = peers.all().filter((peer) => peer.serves)
    const heard = serving.filter(hasHadSay)
    const unheard = serving.filter((peer) => !heard.includes(peer))
    // An overdue peer holds up only a read that would fail without it, and only until its own next failure.
    const canAnswer = isEnough && heard.length > 0
    const awaited = unheard.filter(
      ({ lateness }) =>
        !tasks.hasReached(lateness.overdueAtMs) || (!canAnswer && lateness.failedMs < waiting.sinceMs),
    )
    for (const peer of awaited)
      if (!peer.claim && !this.#sync.rounds.has(peer) && !this.#polling.isAsking(peer))
        this.#polling.enquire(peer)
    if (awaited.length > 0) return

    const says = heard.map((peer) => this.#says.get(peer)!)
    const idsOf = (some: Peer[]): string[] => some.map((peer) => peer.id)
    const onOtherChains = heard.filter((_, i) => says[i]!.isOnOtherChain)
    if (canAnswer)
      tasks.notice({
        kind: 'heard',
        heard: idsOf(heard),
        unheard: idsOf(unheard),
        onOtherChains: idsOf(onOtherChains),
      })
    this.#waiting.delete(waiting)
    waiting.heard.resolve(
      heard.length > 0 ? Math.max(epoch, Math.min(...says.map((say) => say.throughEpoch))) : null,
    )
  }

  step(): void {
    for (const waiting of this.#waiting) this.#review(waiting)
  }
}

import type { Tip } from '../../protocol/exchanges.ts'
import type { Context } from '../context.ts'
import type { Claim, RemotePeer } from '../remote-peer.ts'
import type { Polling } from '../sync/polling.ts'
import type { Sync } from '../sync/sync.ts'
import { Future, type Task } from '../tasks.ts'

/** A peer has "had its say" once we have weighed its chain against ours. This is what came of that. */
interface Say {
  askedMs: number
  tip: Tip | null
  /** Our head's epoch and work at the time. */
  headEpoch: number
  work: bigint
  /** The last of our epochs that it could have disputed: one that had ended, or that it held too. */
  throughEpoch: number
  /** The first of our epochs that has changed since. */
  changedEpoch: number
}

const vouchedBy = (says: Say[]): number =>
  Math.min(...says.map((say) => Math.min(say.throughEpoch, say.changedEpoch - 1)))

/** A read is of one epoch, or of the latest, which may be this old when the read begins. */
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
  /** Whether a read has been answered, and so every peer has been dialled and asked once. */
  hasHeard = false
  readonly #context: Context
  readonly #polling: Polling
  readonly #sync: Sync
  readonly #says = new WeakMap<RemotePeer, Say>()
  readonly #waiting = new Set<Waiting>()
  /** The last epoch of our chain that a read was answered at, or that every peer has had its say on. */
  #confirmedEpoch = -1

  constructor(context: Context, polling: Polling, sync: Sync) {
    this.#context = context
    this.#polling = polling
    this.#sync = sync
    context.chain.onMove((fromEpoch) => {
      this.#confirmedEpoch = Math.min(this.#confirmedEpoch, fromEpoch - 1)
      for (const peer of context.peers.all()) {
        const say = this.#says.get(peer)
        if (say) say.changedEpoch = Math.min(say.changedEpoch, fromEpoch)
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

  note(peer: RemotePeer, { holding: { tip }, askedMs }: Claim): void {
    const { chain, clock } = this.#context
    const headEpoch = this.#headEpoch
    const throughEpoch = Math.min(headEpoch, Math.max(tip?.epoch ?? -1, clock.epochAt(askedMs) - 1))
    const work = chain.head?.totalWork ?? 0n
    this.#says.set(peer, { askedMs, tip, headEpoch, work, throughEpoch, changedEpoch: Infinity })
  }

  /** The last epoch that may be read, which may fall short of what is wanted. Null if no peer had its say. */
  *hear(wanted: Wanted): Task<number | null> {
    const waiting = { wanted, sinceMs: this.#context.tasks.nowMs, heard: new Future<number | null>() }
    this.#waiting.add(waiting)
    return yield* waiting.heard
  }

  /**
   * The epoch on which each peer must have its say, and whether a read would then do. A later certified epoch needs
   * no say. If it did, on a slow link each certificate would come before the last peer had had its own.
   */
  #needOf({ wanted, sinceMs }: Waiting): { epoch: number; isEnough: boolean } {
    const { clock, certificates } = this.#context
    const held = (epoch: number): number => Math.max(-1, Math.min(this.#headEpoch, epoch))
    if ('epoch' in wanted) return { epoch: held(wanted.epoch), isEnough: wanted.epoch <= this.#headEpoch }
    const isFresh = (epoch: number): boolean =>
      this.ageOf(Math.max(epoch, certificates.finalEpoch), sinceMs) <= wanted.maxAgeMs
    const ended = held(clock.epochAt(sinceMs) - 1)
    const epoch = isFresh(ended) ? ended : held(clock.dueEpochAt(sinceMs))
    return { epoch, isEnough: isFresh(epoch) }
  }

  #isOnOtherChain({ tip, askedMs }: Say): boolean {
    const { chain, clock } = this.#context
    if (!tip || tip.epoch > clock.dueEpochAt(askedMs)) return false
    return tip.epoch > this.#headEpoch || (chain.view.entry(tip.epoch) !== undefined && !chain.holds(tip))
  }

  #review(waiting: Waiting): void {
    const { peers, tasks, chain, certificates } = this.#context
    const { epoch, isEnough } = this.#needOf(waiting)
    const hasHadSay = (peer: RemotePeer): boolean => {
      const say = this.#says.get(peer)
      if (!say) return false
      const stands = say.changedEpoch > epoch
      if (say.askedMs < waiting.sinceMs) return stands && isEnough && say.throughEpoch >= epoch
      // If our chain has only gained work since, the peer is not asked again. Otherwise endless switches could hold up the read.
      return say.headEpoch >= epoch && (stands || (chain.head?.totalWork ?? 0n) >= say.work)
    }
    const serving = peers.all().filter((peer) => peer.serves)
    const heard = serving.filter(hasHadSay)
    const unheard = serving.filter((peer) => !heard.includes(peer))
    const canAnswer = isEnough && heard.length > 0
    // An overdue peer holds up only a read that would fail without it, and only until its own next failure.
    const isLastHope = (peer: RemotePeer): boolean =>
      (heard.length === 0 || (!isEnough && this.#sync.rounds.of(peer)?.hasMoved === true)) &&
      peer.lateness.failedMs < waiting.sinceMs
    for (const peer of unheard) tasks.wakeAt(peer.lateness.overdueAtMs)
    const awaited = unheard.filter((peer) => tasks.nowMs < peer.lateness.overdueAtMs || isLastHope(peer))
    for (const peer of awaited)
      if (!peer.claim && !this.#sync.rounds.of(peer) && !peer.isPolled) this.#polling.enquire(peer)
    if (awaited.length > 0) return

    const says = heard.map((peer) => this.#says.get(peer)!)
    const idsOf = (some: RemotePeer[]): string[] => some.map((peer) => peer.id)
    const onOtherChains = heard.filter((_, i) => this.#isOnOtherChain(says[i]!))
    if (canAnswer)
      tasks.notice({
        kind: 'heard',
        heard: idsOf(heard),
        unheard: idsOf(unheard),
        onOtherChains: idsOf(onOtherChains),
      })
    this.#waiting.delete(waiting)
    this.hasHeard ||= heard.length > 0
    if (heard.length > 0) this.#confirm(Math.max(epoch, certificates.finalEpoch, vouchedBy(says)))
    // Reads never go back, or a lagging peer could hide a write that the client has already seen included.
    waiting.heard.resolve(heard.length > 0 ? this.#confirmedEpoch : null)
  }

  #confirm(epoch: number): void {
    if (epoch <= this.#confirmedEpoch) return
    this.#confirmedEpoch = epoch
    this.#context.tasks.notice({ kind: 'confirmed', epoch })
  }

  step(): void {
    const { chain, peers, tasks } = this.#context
    if (chain.isChanging) return
    for (const waiting of this.#waiting) this.#review(waiting)

    // An epoch's finality counts from when it is confirmed, so epochs are confirmed between reads too.
    const timely = peers.all().filter((peer) => peer.serves && tasks.nowMs < peer.lateness.overdueAtMs)
    const says = timely.flatMap((peer) => this.#says.get(peer) ?? [])
    if (this.hasHeard && says.length > 0 && says.length === timely.length) this.#confirm(vouchedBy(says))
  }
}

// The engine's timers run on steady time, which is never set. This decides what the epochs' clock reads when the
// machine's wall clock jumps, since nothing in the jump itself says whether it is an error or a correction.
import type { ChainEntry } from '../protocol/chain-view.ts'
import type { Context } from './context.ts'
import type { RemotePeer } from './remote-peer.ts'
import type { Polling } from './sync/polling.ts'
import { type Future, isRunning } from './tasks.ts'

/** A smaller change of the wall clock is followed at once. */
const JUMP_MS = 2000
/** And one below this is only rounding. */
const NOISE_MS = 20
/** A jump that has lasted this long is believed, unless most peers contradict it. */
export const DOUBT_MS = 600_000

export interface TimeSetup {
  /** The wall clock less steady time, at the start. */
  shiftMs: number
  /** What `doubtedMs` was when the node last ran. */
  doubtedMs: number | undefined
  /** A light client builds nothing that a wrong clock could spoil. And it must not take an old head for a new one. */
  followsJumps: boolean
  hasConfiguredPeers(): boolean
  /** The last epoch whose writes may have been called settled. */
  lastPromised(): number
}

/** A jump that is not believed yet. */
interface Doubt {
  /** The shift that it would give the clock. */
  shiftMs: number
  sinceMs: number
  /** Some peer had just that time before the jump. An error would hardly have hit on it. */
  wasForetold: boolean
}

export class Timekeeper {
  readonly #context: Context
  readonly #polling: Polling
  readonly #setup: TimeSetup
  #doubt: Doubt | null = null
  /** The shift before the last jump that was believed. */
  #formerShiftMs: number | null = null
  #hasRead = false
  #rewinding: Future<void> | undefined

  constructor(context: Context, polling: Polling, setup: TimeSetup) {
    this.#context = context
    this.#polling = polling
    this.#setup = setup
    this.#follow(setup.shiftMs)
  }

  /** How far the wall clock has jumped from the time that the node keeps, or null if the two agree. */
  get doubtedMs(): number | null {
    return this.#doubt && this.#doubt.shiftMs - this.#context.clock.shiftMs
  }

  /**
   * The time to tell peers. It is the one that we keep, so that machines which jump together do not confirm each
   * other's error. Once the jump has lasted, it is the new one, so that they do confirm a correction.
   */
  reportedMs(nowMs: number): number {
    const doubt = this.#doubt
    return doubt && nowMs >= doubt.sinceMs + DOUBT_MS
      ? nowMs + doubt.shiftMs
      : this.#context.clock.timeAt(nowMs)
  }

  #follow(shiftMs: number): void {
    const { clock, peers } = this.#context
    const byMs = shiftMs - clock.shiftMs
    this.#doubt = null
    if (Math.abs(byMs) <= NOISE_MS) return
    clock.shiftMs = shiftMs
    for (const peer of peers.all()) peer.noteOwnClockMoved(byMs)
  }

  /** After a short stop, a node whose chain is still ahead of the wall clock goes back to the time that it kept. */
  #resume(): void {
    const { tasks, clock } = this.#context
    const byMs = -(this.#setup.doubtedMs ?? 0)
    this.#hasRead = true
    if (byMs > 0 && this.isAhead(tasks.nowMs) && this.#aheadMs(tasks.nowMs + byMs) > -DOUBT_MS)
      this.#follow(clock.shiftMs + byMs)
  }

  /** Call it before each event. */
  read(wallMs: number): void {
    const { tasks, clock, peers } = this.#context
    const shiftMs = wallMs - tasks.nowMs
    if (!this.#hasRead) this.#resume()
    if (this.#setup.followsJumps || Math.abs(shiftMs - clock.shiftMs) <= JUMP_MS) this.#follow(shiftMs)
    else if (this.#doubt && Math.abs(shiftMs - this.#doubt.shiftMs) <= JUMP_MS) this.#doubt.shiftMs = shiftMs
    else {
      const byMs = shiftMs - clock.shiftMs
      const wasForetold = this.heard.some(({ offsetMs }) => Math.abs(offsetMs! - byMs) <= JUMP_MS / 2)
      this.#doubt = { shiftMs, sinceMs: tasks.nowMs, wasForetold }
      for (const peer of peers.all()) this.#polling.enquire(peer)
    }
  }

  /** Two clocks that differ by more than this are clearly in different epochs. */
  get marginMs(): number {
    return JUMP_MS + 2 * this.#context.clock.epochMs
  }

  /** Whether the head's epoch would be clearly in the future, were the clock moved by so much. */
  isAhead(nowMs: number, byMs = 0): boolean {
    return this.#aheadMs(nowMs + byMs) > this.marginMs
  }

  #aheadMs(nowMs: number): number {
    const { chain, clock } = this.#context
    return chain.head ? clock.opensAtMs(chain.head.epoch) - nowMs : 0
  }

  /** The peers whose clocks are known. */
  get heard(): RemotePeer[] {
    return this.#context.peers.all().filter((peer) => peer.offsetMs !== null)
  }

  /** Whether most peers' clocks are nearer to ours moved by `byMs` than to one that is `apartMs` from that. */
  #isConfirmed(byMs: number, apartMs: number, isWitness = (_: RemotePeer): boolean => true): boolean {
    const heard = this.heard
    const agreeing = heard.filter(
      (peer) => Math.abs(peer.offsetMs! - byMs) < Math.abs(apartMs) / 2 && isWitness(peer),
    )
    return 2 * agreeing.length > heard.length
  }

  /**
   * Whether to undo the epochs that would lie in the future, were the clock moved by so much. It must be plain that they
   * were taken under a fast clock, and not that the clock is slow now, or the network file wrong.
   */
  #mayRewind(byMs: number, isReturn: boolean): boolean {
    const { tasks, chain, clock, certificates } = this.#context
    const { head, choice, view, policy } = chain
    const nowMs = tasks.nowMs + byMs
    const first = clock.epochAt(nowMs)
    const isFuture = ({ heldSinceMs }: ChainEntry): boolean =>
      heldSinceMs > clock.timeAt(nowMs) + this.marginMs
    const lastFixed = Math.max(view.oldest, certificates.finalEpoch, policy.anchor?.epoch ?? -1)
    if (first <= lastFixed || !isFuture(head!)) return false

    const [aheadMs, areEmpty] = [this.#aheadMs(nowMs), choice.workSince(first) === 0n]
    const lacksThem = ({ holding }: RemotePeer): boolean => (holding?.tip?.epoch ?? -1) <= first + 1
    // Peers can be wrong together, or lie. So their word never undoes a write that was called settled.
    if (this.#isConfirmed(byMs, aheadMs, lacksThem))
      return choice.workSince(first) === choice.workSince(Math.max(first, this.#setup.lastPromised() + 1))
    // With no peer to vouch for it, only epochs that hold no write are given up, and only if they were filled in late.
    const isAlone = this.heard.length === 0 && !this.#setup.hasConfiguredPeers()
    return (
      areEmpty &&
      (isReturn || (isFuture(view.entry(first)!) && (isAlone || this.#isConfirmed(byMs, aheadMs))))
    )
  }

  #believes(byMs: number, { sinceMs, wasForetold }: Doubt, isReturn: boolean): boolean {
    const { tasks, clock } = this.#context
    const { nowMs } = tasks
    if (byMs < 0 && this.isAhead(nowMs, byMs)) return this.#mayRewind(byMs, isReturn)
    // The time that we keep is of no use if the chain is ahead of it, or the network has not begun by it.
    const isKeptUseless = byMs > 0 && (this.isAhead(nowMs) || clock.epochAt(nowMs) < 0)
    const hasLasted = this.heard.length === 0 && nowMs >= sinceMs + DOUBT_MS
    return isReturn || wasForetold || isKeptUseless || hasLasted || this.#isConfirmed(byMs, byMs)
  }

  step(): void {
    const { tasks, clock, chain } = this.#context
    if (this.#setup.followsJumps || isRunning(this.#rewinding) || chain.isChanging) return
    const doubt = this.#doubt
    let isRewindDue = false
    if (doubt) {
      const byMs = doubt.shiftMs - clock.shiftMs
      const isReturn = Math.abs(doubt.shiftMs - (this.#formerShiftMs ?? Infinity)) <= JUMP_MS
      if (!this.#believes(byMs, doubt, isReturn)) return
      // A return leaves nothing to return to. Otherwise a clock that keeps making one error would be believed each time.
      this.#formerShiftMs = isReturn ? null : clock.shiftMs
      this.#follow(doubt.shiftMs)
      tasks.notice({ kind: 'clock-set', byMs })
      isRewindDue = byMs < 0
    }
    if (this.isAhead(tasks.nowMs) && (isRewindDue || this.#mayRewind(0, false)))
      this.#rewinding = tasks.spawn(chain.rewind(clock.epochAt(tasks.nowMs)))
  }
}

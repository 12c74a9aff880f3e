import type { Context } from '../context.ts'
import type { RemotePeer } from '../remote-peer.ts'
import { Future, type Task } from '../tasks.ts'
import { type Result, Round } from './round.ts'

const MAX_ROUNDS = 8
/** No other round starts beside one (it "has the floor") until its peer is this late, or this long has passed. */
const FLOOR = { lateMs: 1000, mostMs: 10_000 }
/**
 * A lost race fetches some epochs twice. So a peer that has lost one does not race again until 20 times as long as
 * the last lost race took has passed, or two minutes. On a slow link, races would otherwise take most of it.
 */
const REMATCH = { times: 20, mostMs: 120_000 }
/** A round that a switch of our chain cuts short adds no lateness, up to this many in a row: two liars could cause endless ones. */
const MAX_REFUNDS = 3

/**
 * The rounds in progress. One is enough while its peer delivers. A slow one is not ended, since it may be the
 * only honest peer on a poor link, but others start beside it.
 */
export class Rounds {
  readonly #context: Context
  readonly #running = new Map<RemotePeer, Round>()
  /** Peers whose last rounds were cut short by a switch of our chain: how many were, and when the first began. */
  readonly #retries = new WeakMap<RemotePeer, { count: number; sinceMs: number }>()
  readonly #waitingToUndo = new Map<Round, Future<void>>()
  readonly #outrun = new WeakSet<RemotePeer>()
  #calmUntilMs = -Infinity
  #rematchMs = -Infinity

  constructor(context: Context) {
    this.#context = context
    context.chain.onMove((_fromEpoch, undone) => {
      for (const round of this.#running.values()) round.sawSwitch ||= undone > 0
    })
  }

  get all(): Round[] {
    return [...this.#running.values()]
  }

  of(peer: RemotePeer): Round | undefined {
    return this.#running.get(peer)
  }

  begin(peer: RemotePeer, last: number): Round {
    const round = new Round(this.#context, peer, last)
    this.#running.set(peer, round)
    this.#outrun.delete(peer)
    return round
  }

  /** A peer is not late for a round that others spoiled, or a liar could make an honest one overdue. */
  end(round: Round, result: Result): void {
    const { peer } = round
    this.#running.delete(peer)
    round.cut()
    if (result === 'outrun') this.#lose(round)
    else if (result !== 'overtaken') this.#retries.delete(peer)
    else if (round.sawSwitch) {
      const { count = 0, sinceMs = round.startedMs } = this.#retries.get(peer) ?? {}
      this.#retries.set(peer, { count: count + 1, sinceMs })
      if (count < MAX_REFUNDS) round.refund()
    }
  }

  #lose(round: Round): void {
    const { nowMs } = this.#context.tasks
    round.refund()
    this.#outrun.add(round.peer)
    this.#rematchMs = nowMs + Math.min(REMATCH.mostMs, REMATCH.times * (nowMs - round.startedMs))
  }

  /** When a peer that has lost a race may start beside the rounds that run. It need not wait for overdue ones. */
  rematchAtMs(peer: RemotePeer): number {
    if (!this.#outrun.has(peer)) return -Infinity
    const overdueAtMs = this.all
      .filter(({ hasMoved }) => hasMoved)
      .map((round) => round.peer.lateness.overdueAtMs)
    return Math.min(this.#rematchMs, Math.max(...overdueAtMs))
  }

  #isOverdue(round: Round): boolean {
    return this.#context.tasks.nowMs >= round.peer.lateness.overdueAtMs
  }

  /**
   * Another round has supplied this one's epochs first. Returns whether this one should go on all the same, as it
   * should if the other only trickles. No third one starts for a while: it would only share our link.
   */
  isWorthRacing(round: Round): boolean {
    this.#calmUntilMs = this.#context.tasks.nowMs + FLOOR.mostMs
    const ahead = this.all.filter((other) => other !== round && other.hasMoved)
    return !this.#isOverdue(round) && ahead.length > 0 && ahead.every((other) => this.#isOverdue(other))
  }

  #senioritySinceMs(round: Round): number {
    return round.isRestoring ? -Infinity : (this.#retries.get(round.peer)?.sinceMs ?? round.startedMs)
  }

  /**
   * A switch spoils the rounds that build on what it undoes. So a round that was spoiled once is protected from
   * later ones, until it is overdue. So is one that is restoring: part of a better chain looks lighter than the
   * chain that it replaced, and another round would switch back.
   */
  #blockerOf(round: Round): Round | undefined {
    const isProtected = (other: Round): boolean => other.isRestoring || this.#retries.has(other.peer)
    const isSenior = (other: Round): boolean => this.#senioritySinceMs(other) < this.#senioritySinceMs(round)
    return this.all.find((other) => isProtected(other) && isSenior(other) && !this.#isOverdue(other))
  }

  *waitToUndo(round: Round): Task {
    if (!this.#blockerOf(round)) return
    const turn = new Future<void>()
    this.#waitingToUndo.set(round, turn)
    yield* turn
  }

  step(): void {
    for (const [round, turn] of this.#waitingToUndo) {
      const blocker = this.#blockerOf(round)
      this.#context.tasks.wakeAt(blocker?.peer.lateness.overdueAtMs ?? Infinity)
      if (blocker) continue
      this.#waitingToUndo.delete(round)
      turn.resolve()
    }
  }

  #yieldsFloorAtMs({ peer, startedMs }: Round): number {
    const lateAtMs = Math.max(startedMs + FLOOR.lateMs, peer.lateness.reachesAtMs(FLOOR.lateMs))
    const atMs = Math.min(lateAtMs, startedMs + FLOOR.mostMs)
    return peer.lateness.keepsFailing ? -Infinity : Math.max(atMs, this.#calmUntilMs)
  }

  /** Whether another round may start. If every place is taken, an overdue round gives up its own. */
  makeRoom(): boolean {
    const { tasks } = this.#context
    const holder = this.all.find((round) => tasks.nowMs < this.#yieldsFloorAtMs(round))
    tasks.wakeAt(holder ? this.#yieldsFloorAtMs(holder) : Infinity)
    if (holder || this.#running.size < MAX_ROUNDS) return !holder
    for (const { peer } of this.all) tasks.wakeAt(peer.lateness.overdueAtMs)
    this.all.find((round) => this.#isOverdue(round))?.cut()
    return this.#running.size < MAX_ROUNDS
  }
}

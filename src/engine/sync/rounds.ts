import type { Context } from '../context.ts'
import type { RemotePeer } from '../remote-peer.ts'
import { Future, type Task } from '../tasks.ts'
import { type Result, Round } from './round.ts'

const MAX_ROUNDS = 8
/** No other round starts beside one (it "has the floor") until its peer is this late, or this long has passed. */
const FLOOR = { lateMs: 1000, mostMs: 10_000 }
/**
 * A lost race fetches some epochs twice, and on a slow link races would take most of it. So the next one waits some
 * times as long as the last took: longer for a peer that has lost one than for one that is untried.
 */
const NEXT_RACE = { untried: { times: 5, mostMs: 60_000 }, outrun: { times: 20, mostMs: 120_000 } }
/** A round that starts beside another must be this many times as quick, or it leaves the epochs to that one. */
const HANDICAP = 2
const LOOK_MS = 100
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
  #lastRace = { endedMs: -Infinity, tookMs: 0 }

  constructor(context: Context) {
    this.#context = context
    context.chain.onMove((_fromEpoch, undone) => {
      for (const round of this.#running.values()) round.sawSwitch ||= undone > 0
    })
  }

  get all(): Round[] {
    return [...this.#running.values()]
  }

  get count(): number {
    return this.#running.size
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
    this.#lastRace = { endedMs: nowMs, tookMs: nowMs - round.startedMs }
  }

  /** When a peer's round may start beside those that are making headway. It need not wait for overdue ones. */
  nextRaceAtMs(peer: RemotePeer): number {
    const { endedMs, tookMs } = this.#lastRace
    const { times, mostMs } = NEXT_RACE[this.#outrun.has(peer) ? 'outrun' : 'untried']
    const moving = this.all.filter(({ hasMoved }) => hasMoved)
    const overdueAtMs = Math.max(...moving.map((round) => round.peer.lateness.overdueAtMs))
    return Math.min(endedMs + Math.min(mostMs, times * tookMs), overdueAtMs)
  }

  /**
   * Call it when a round has its first epochs, up to `epoch`, after `tookMs`. If an older round is after the same ones,
   * whichever stored them first would spoil the other's work, by chance if both share our link. So the older gets time.
   */
  *giveWay(round: Round, epoch: number, tookMs: number): Task {
    const { tasks, chain } = this.#context
    const untilMs = tasks.nowMs + Math.min(FLOOR.mostMs, HANDICAP * tookMs)
    const isBehindOlder = (): boolean =>
      chain.open.epoch <= epoch && this.all[0] !== round && !this.#isOverdue(this.all[0]!)
    while (tasks.nowMs < untilMs && !round.isCut && isBehindOlder())
      yield* tasks.race([], Math.min(untilMs, tasks.nowMs + LOOK_MS))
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

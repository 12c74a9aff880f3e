import type { Peer } from '../peers.ts'
import type { Tasks } from '../tasks.ts'
import type { Result, Round } from './round.ts'

const MAX_ROUNDS = 8
/** A round has the floor to itself until its peer is this late, or for this long at most. */
const FLOOR = { lateMs: 1000, mostMs: 10_000 }

/**
 * The rounds in progress. One is enough while its peer delivers. A slow one is not ended, since it may be the
 * only honest peer on a poor link, but it holds up no other.
 */
export class Rounds {
  readonly #tasks: Tasks
  readonly #running = new Map<Peer, Round>()
  #calmUntilMs = -Infinity

  constructor(tasks: Tasks) {
    this.#tasks = tasks
  }

  get all(): Round[] {
    return [...this.#running.values()]
  }

  has(peer: Peer): boolean {
    return this.#running.has(peer)
  }

  add(round: Round): void {
    this.#running.set(round.peer, round)
  }

  remove(round: Round, result: Result): void {
    this.#running.delete(round.peer)
    round.cut(result)
    // Another round is fetching the same chain, and more of them would only share our link.
    if (result === 'overtaken' && this.all.some((other) => other.hasMoved))
      this.#calmUntilMs = this.#tasks.nowMs + FLOOR.mostMs
  }

  #isOverdue(round: Round): boolean {
    return this.#tasks.hasReached(round.peer.lateness.overdueAtMs)
  }

  #yieldsFloorAtMs({ peer, startedMs }: Round): number {
    const lateAtMs = Math.max(startedMs + FLOOR.lateMs, peer.lateness.reachesAtMs(FLOOR.lateMs))
    const atMs = Math.min(lateAtMs, startedMs + FLOOR.mostMs)
    return peer.lateness.keepsFailing ? -Infinity : Math.max(atMs, this.#calmUntilMs)
  }

  /** Part of a better chain looks lighter than the one that it replaced, and another round would switch back. */
  get #restoring(): Round | undefined {
    return this.all.find((round) => round.isRestoring && !this.#isOverdue(round))
  }

  step(): void {
    const restoring = this.#restoring
    if (restoring) for (const round of this.all) if (round !== restoring) round.cut('overtaken')
  }

  /** Whether another round may start. If every place is taken, an overdue round gives up its own. */
  makeRoom(): boolean {
    if (this.#restoring || !this.all.every((round) => this.#tasks.hasReached(this.#yieldsFloorAtMs(round))))
      return false
    if (this.#running.size >= MAX_ROUNDS) this.all.find((round) => this.#isOverdue(round))?.cut('failed')
    return this.#running.size < MAX_ROUNDS
  }
}

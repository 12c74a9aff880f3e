import type { Tasks } from './tasks.ts'

/** A peer is not late while it sends new, valid data at this rate, which is 256 kilobits a second. */
const PAID_BYTES_PER_MS = 32
/** A peer is overdue once it is this late, or has failed this often in a row. */
export const OVERDUE_MS = 10_000
const MAX_FAILURES = 2
/** A finished comparison of chains takes this much off a peer's lateness. A fast peer can save up no more than this. */
const GRACE_MS = 5000

/**
 * How long a peer has kept us waiting, beyond what it has paid for with verified data. Nothing that a peer
 * merely says, or pads an answer with, buys it time.
 */
export class Lateness {
  failedMs = -Infinity
  readonly #tasks: Tasks
  #failures = 0
  #lateMs = 0
  #countedMs = 0
  #waits = 0

  constructor(tasks: Tasks) {
    this.#tasks = tasks
  }

  get lateMs(): number {
    return this.#lateMs
  }

  get keepsFailing(): boolean {
    return this.#failures >= MAX_FAILURES
  }

  /** When it is, or will be, this late if nothing changes. */
  reachesAtMs(lateMs: number): number {
    if (this.#lateMs >= lateMs) return -Infinity
    return this.#waits > 0 ? Math.ceil(this.#countedMs + lateMs - this.#lateMs) : Infinity
  }

  get overdueAtMs(): number {
    return this.keepsFailing ? -Infinity : this.reachesAtMs(OVERDUE_MS)
  }

  #count(): void {
    const { nowMs } = this.#tasks
    const waitedMs = this.#waits > 0 ? Math.max(0, nowMs - this.#countedMs) : 0
    this.#lateMs = Math.min(OVERDUE_MS + GRACE_MS, this.#lateMs + waitedMs)
    this.#countedMs = nowMs
  }

  /** Waits that overlap count once. */
  beginWait(): void {
    this.#count()
    this.#waits++
  }

  endWait(): void {
    this.#count()
    this.#waits--
  }

  pay(bytes: number): void {
    this.#count()
    this.#lateMs = Math.max(-GRACE_MS, this.#lateMs - bytes / PAID_BYTES_PER_MS)
  }

  lowerTo(lateMs: number): void {
    this.#count()
    this.#lateMs = Math.min(this.#lateMs, lateMs)
  }

  fail(): void {
    this.failedMs = this.#tasks.nowMs
    this.#failures++
  }

  forgive(): void {
    this.#count()
    this.#failures = 0
    this.#lateMs = Math.max(0, this.#lateMs - GRACE_MS)
  }
}

import { type Act, Agenda } from './agenda.ts'

/** How many milliseconds ahead have a batch each. It is a power of two. */
const NEAR_MS = 512

/** What is due in one millisecond, in the order that it was added. It keeps its arrays for use again. */
class Batch {
  #size = 0
  readonly #acts: (Act | null)[] = []
  /** For each act, its time and its three numbers. */
  readonly #numbers: number[] = []

  add(atMs: number, act: Act, a: number, b: number, c: number): void {
    const numbers = this.#numbers
    const at = 4 * this.#size
    this.#acts[this.#size++] = act
    numbers[at] = atMs
    numbers[at + 1] = a
    numbers[at + 2] = b
    numbers[at + 3] = c
  }

  /** Returns how many acts it moved. */
  emptyInto(agenda: Agenda): number {
    const size = this.#size
    const acts = this.#acts
    const numbers = this.#numbers
    for (let i = 0, at = 0; i < size; i++, at += 4) {
      agenda.add(numbers[at]!, acts[i]!, numbers[at + 1]! | 0, numbers[at + 2]! | 0, numbers[at + 3]! | 0)
      acts[i] = null
    }
    this.#size = 0
    return size
  }
}

/**
 * Virtual time. Things due at one instant happen in the order they were added. Messages in flight wait unsorted
 * until their millisecond comes, since one heap of them all would not fit in the processor's cache.
 */
export class Timeline {
  nowMs = 0
  /** Counts the different times that have been now. */
  instant = 0
  readonly #current = new Agenda()
  readonly #near = Array.from({ length: NEAR_MS }, () => new Batch())
  #nearCount = 0
  readonly #far = new Agenda()

  /** A time that has passed means now. */
  at(wantedMs: number, act: Act, a = 0, b = 0, c = 0): void {
    const atMs = Math.max(wantedMs, this.nowMs)
    const aheadMs = Math.floor(atMs) - Math.floor(this.nowMs)
    if (aheadMs === 0) this.#current.add(atMs, act, a, b, c)
    else if (aheadMs >= NEAR_MS) this.#far.add(atMs, act, a, b, c)
    else {
      this.#batchAt(atMs).add(atMs, act, a, b, c)
      this.#nearCount++
    }
  }

  after(delayMs: number, act: Act): void {
    this.at(this.nowMs + delayMs, act)
  }

  runUntil(endMs: number): void {
    for (;;) {
      // Of two acts at one time, the one that was far off when it was added is the older.
      const agenda = this.#far.firstMs <= this.#current.firstMs ? this.#far : this.#current
      const batchMs = this.#nearCount > 0 ? Math.floor(this.nowMs) + 1 : Infinity
      const nextMs = Math.min(agenda.firstMs, batchMs)
      if (nextMs > endMs) break
      this.#moveTo(nextMs)
      if (nextMs === batchMs) this.#nearCount -= this.#batchAt(batchMs).emptyInto(this.#current)
      else agenda.runFirst()
    }
    this.#moveTo(endMs)
  }

  #batchAt(atMs: number): Batch {
    return this.#near[Math.floor(atMs) & (NEAR_MS - 1)]!
  }

  #moveTo(atMs: number): void {
    if (atMs !== this.nowMs) this.instant++
    this.nowMs = atMs
  }
}

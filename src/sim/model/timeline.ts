/** Virtual time: a binary heap of what is to happen. Things due at one instant happen in the order they were added. */
export class Timeline {
  nowMs = 0
  #count = 0
  // An entry is spread over three arrays, which keeps the numbers unboxed and together.
  readonly #times: number[] = []
  readonly #orders: number[] = []
  readonly #acts: (() => void)[] = []

  #put(i: number, atMs: number, order: number, act: () => void): void {
    this.#times[i] = atMs
    this.#orders[i] = order
    this.#acts[i] = act
  }

  #move(to: number, from: number): number {
    this.#put(to, this.#times[from]!, this.#orders[from]!, this.#acts[from]!)
    return from
  }

  #isBefore(i: number, atMs: number, order: number): boolean {
    return this.#times[i]! < atMs || (this.#times[i] === atMs && this.#orders[i]! < order)
  }

  /** A time that has passed means now. */
  at(wantedMs: number, act: () => void): void {
    const atMs = Math.max(wantedMs, this.nowMs)
    let i = this.#times.length
    while (i > 0 && this.#times[(i - 1) >> 1]! > atMs) i = this.#move(i, (i - 1) >> 1)
    this.#put(i, atMs, this.#count++, act)
  }

  after(delayMs: number, act: () => void): void {
    this.at(this.nowMs + delayMs, act)
  }

  runUntil(endMs: number): void {
    const times = this.#times
    while (times.length > 0 && times[0]! <= endMs) {
      this.nowMs = times[0]!
      const act = this.#acts[0]!
      this.#sink(times.pop()!, this.#orders.pop()!, this.#acts.pop()!)
      act()
    }
    this.nowMs = endMs
  }

  /** Puts the last entry in place of the first. */
  #sink(atMs: number, order: number, act: () => void): void {
    const { length } = this.#times
    let i = 0
    for (let child = 1; child < length; child = 2 * i + 1) {
      if (child + 1 < length && this.#isBefore(child + 1, this.#times[child]!, this.#orders[child]!)) child++
      if (!this.#isBefore(child, atMs, order)) break
      i = this.#move(i, child)
    }
    if (length > 0) this.#put(i, atMs, order, act)
  }
}

/** Something that does one job at a time: a thread, a disk or an uplink. */
export class Lane {
  readonly #timeline: Timeline
  #freeAtMs = -Infinity

  constructor(timeline: Timeline) {
    this.#timeline = timeline
  }

  /** Queues a job, and returns when it will be done. */
  take(costMs: number, notBeforeMs = -Infinity): number {
    this.#freeAtMs = Math.max(this.#freeAtMs, this.#timeline.nowMs, notBeforeMs) + costMs
    return this.#freeAtMs
  }

  clear(): void {
    this.#freeAtMs = -Infinity
  }
}

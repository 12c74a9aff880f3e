/** It gets the whole numbers that it was added with, so that one function can serve many entries. */
export type Act = (a: number, b: number, c: number) => void

/** A binary heap of acts. The earliest comes first, and of those at one time, the one that was added first. */
export class Agenda {
  #size = 0
  #added = 0
  // The heap holds only numbers: each entry's time, and its slot. To move a function takes the collector's bookkeeping.
  readonly #times: number[] = []
  readonly #slots: number[] = []
  readonly #orders: number[] = []
  readonly #numbers: number[] = []
  readonly #acts: (Act | null)[] = []

  /** Infinity if it is empty. */
  get firstMs(): number {
    return this.#size > 0 ? this.#times[0]! : Infinity
  }

  add(atMs: number, act: Act, a: number, b: number, c: number): void {
    const times = this.#times
    const slots = this.#slots
    let i = this.#size++
    // The free slots lie beyond the heap's end.
    const slot = i < slots.length ? slots[i]! : i
    this.#acts[slot] = act
    this.#orders[slot] = this.#added++
    this.#numbers[3 * slot] = a
    this.#numbers[3 * slot + 1] = b
    this.#numbers[3 * slot + 2] = c
    for (let parent = (i - 1) >> 1; i > 0 && times[parent]! > atMs; parent = (i - 1) >> 1) {
      times[i] = times[parent]!
      slots[i] = slots[parent]!
      i = parent
    }
    times[i] = atMs
    slots[i] = slot
  }

  runFirst(): void {
    const slot = this.#slots[0]!
    const act = this.#acts[slot]!
    const numbers = this.#numbers
    this.#acts[slot] = null
    this.#sinkLast()
    this.#slots[this.#size] = slot
    act(numbers[3 * slot]!, numbers[3 * slot + 1]!, numbers[3 * slot + 2]!)
  }

  #isBefore(i: number, j: number): boolean {
    const times = this.#times
    if (times[i] !== times[j]) return times[i]! < times[j]!
    return this.#orders[this.#slots[i]!]! < this.#orders[this.#slots[j]!]!
  }

  /** Puts the last entry in place of the first. */
  #sinkLast(): void {
    const times = this.#times
    const slots = this.#slots
    const last = --this.#size
    let i = 0
    for (let child = 1; child < last; child = 2 * i + 1) {
      if (this.#isBefore(child + 1, child)) child++
      if (!this.#isBefore(child, last)) break
      times[i] = times[child]!
      slots[i] = slots[child]!
      i = child
    }
    times[i] = times[last]!
    slots[i] = slots[last]!
  }
}

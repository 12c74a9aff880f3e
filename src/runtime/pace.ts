import { nextTurn } from './sleep.ts'

const SLICE_MS = 4

/** Lets gossip and the API in between the steps of a long job: `if (pace.isDue) await pace.rest()`. */
export class Pace {
  #sinceMs = performance.now()
  #queue = Promise.resolve()

  get isDue(): boolean {
    return performance.now() - this.#sinceMs > SLICE_MS
  }

  async rest(): Promise<void> {
    await nextTurn()
    this.#sinceMs = performance.now()
  }

  /** For many short jobs that come at once: each waits for the one before, and for a rest if one is due. */
  turn(): Promise<void> {
    this.#queue = this.#queue.then(() => (this.isDue ? this.rest() : undefined))
    return this.#queue
  }
}

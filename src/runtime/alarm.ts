import { steadyMs } from './steady-clock.ts'

/** A timer stands still while the machine is suspended, so none runs for longer than this. */
const MAX_WAIT_MS = 60_000

/** Runs a job at the earliest steady time asked for, and never twice at once. The job returns when it is next due, or Infinity. */
export class Alarm {
  readonly #job: (stopped: AbortSignal) => Promise<number>
  readonly #onFault: (error: unknown) => void
  #atMs = Infinity
  #timer: ReturnType<typeof setTimeout> | undefined
  #running: Promise<void> | undefined
  readonly #stopped = new AbortController()

  constructor(job: (stopped: AbortSignal) => Promise<number>, onFault: (error: unknown) => void) {
    this.#job = job
    this.#onFault = onFault
  }

  set(atMs: number): void {
    if (atMs >= this.#atMs) return
    this.#atMs = atMs
    this.#arm()
  }

  #arm(): void {
    clearTimeout(this.#timer)
    if (this.#running || this.#stopped.signal.aborted || this.#atMs === Infinity) return
    this.#timer = setTimeout(() => this.#ring(), Math.max(0, Math.min(this.#atMs - steadyMs(), MAX_WAIT_MS)))
  }

  #ring(): void {
    if (this.#atMs <= steadyMs()) {
      this.#atMs = Infinity
      this.#running = this.#job(this.#stopped.signal)
        .then((nextMs) => this.set(nextMs), this.#onFault)
        .finally(() => {
          this.#running = undefined
          this.#arm()
        })
    }
    this.#arm()
  }

  /** Settles once a job in progress has ended. */
  readonly stop = async (): Promise<void> => {
    this.#stopped.abort()
    clearTimeout(this.#timer)
    await this.#running
  }
}

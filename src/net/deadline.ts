import type { Stream } from '@libp2p/interface'
import { LEAST_BYTES_PER_MS, REQUEST_TIMEOUT_MS } from '../protocol/exchanges.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import type { Line } from './line.ts'

/** However much has arrived, it buys no longer a silence than this. */
const MAX_SILENCE_MS = 20_000
/** Nor does any wait last longer than this beyond its first allowance. */
const MAX_EXTRA_MS = 600_000
/** A line that clears within this time had no backlog to blame. */
const PROMPT_MS = 250

/** Ends a wait that gets nowhere. A wait is not late while its bytes keep coming, or are queued behind others on its line. */
export class Deadline extends AbortController {
  readonly #line: Line
  readonly #lastMs: number
  #atMs: number
  #bytes = 0
  #timer: ReturnType<typeof setTimeout>

  constructor(line: Line, firstMs = REQUEST_TIMEOUT_MS) {
    super()
    this.#line = line
    this.#atMs = steadyMs() + firstMs
    this.#lastMs = this.#atMs + MAX_EXTRA_MS
    this.#timer = setTimeout(() => this.#check(), firstMs)
    this.signal.addEventListener('abort', () => clearTimeout(this.#timer))
  }

  /** The stream is aborted when the time is up. The signal also comes when the stream has closed, for any reason. */
  static on(stream: Stream, line: Line): Deadline {
    const deadline = new Deadline(line)
    const isOpen = (): boolean => stream.status === 'open' || stream.status === 'closing'
    deadline.signal.addEventListener(
      'abort',
      () => isOpen() && stream.abort(new Error('the stream timed out')),
    )
    if (isOpen()) stream.addEventListener('close', () => deadline.end(), { once: true })
    else deadline.end()
    return deadline
  }

  /** Counts bytes that have been carried. */
  allow(bytes: number): void {
    const mostMs = Math.max(this.#atMs, steadyMs() + MAX_SILENCE_MS)
    this.#bytes += bytes
    this.#atMs = Math.min(this.#atMs + bytes / LEAST_BYTES_PER_MS, mostMs, this.#lastMs)
  }

  end(): void {
    this.abort('the wait is over')
  }

  async #check(): Promise<void> {
    if (steadyMs() >= this.#atMs && this.#atMs < this.#lastMs) {
      const before = { bytes: this.#bytes, atMs: steadyMs() }
      const limit = setTimeout(() => this.end(), this.#lastMs - steadyMs())
      await this.#line.backlog(this.signal)
      clearTimeout(limit)
      const queuedMs = steadyMs() - before.atMs - PROMPT_MS
      if (this.#bytes > before.bytes && queuedMs > 0)
        this.#atMs = Math.min(this.#atMs + queuedMs, this.#lastMs)
    }
    if (this.signal.aborted) return
    if (steadyMs() >= this.#atMs) this.end()
    else this.#timer = setTimeout(() => this.#check(), this.#atMs - steadyMs())
  }
}

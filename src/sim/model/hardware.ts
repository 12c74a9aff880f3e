import type { Machine } from '../topology.ts'
import { COST_MS } from './costs.ts'
import type { Timeline } from './timeline.ts'

/** What a host's wall clock reads when virtual time is 0 and epoch 0 opens. */
export const CLOCK_AT_START_MS = 2 ** 32

// Each host has a row of these. The first four are when a lane, which does one job at a time, is next free.
const THREAD = 0
const UPLINK = 1
const WORKER = 2
const DISK = 3
const BYTES_PER_MS = 4
const SKEW_MS = 5
const SENT_BYTES = 6
/** Eight numbers fill one line of the cache. */
const ROW = 8

/**
 * Every host's clock, threads, disk and uplink, by its index. They share one array, so that a message need not fetch
 * the host's own objects from memory. A method that queues work returns the time at which that will be done.
 */
export class Hardware {
  readonly #timeline: Timeline
  readonly #cpuSpeed: number
  readonly #rows: Float64Array

  constructor(timeline: Timeline, hostCount: number, cpuSpeed: number) {
    this.#timeline = timeline
    this.#cpuSpeed = cpuSpeed
    this.#rows = new Float64Array(hostCount * ROW)
  }

  install(host: number, { bytesPerMs, skewMs }: Machine): void {
    this.#rows[host * ROW + BYTES_PER_MS] = bytesPerMs
    this.#rows[host * ROW + SKEW_MS] = skewMs
    this.clear(host)
  }

  /** Drops the work that is queued. */
  clear(host: number): void {
    this.#rows.fill(-Infinity, host * ROW + THREAD, host * ROW + DISK + 1)
  }

  /** Its steady time, in whole milliseconds as a real one's. */
  nowMs(host: number): number {
    return Math.floor(CLOCK_AT_START_MS + this.#timeline.nowMs + this.#rows[host * ROW + SKEW_MS]!)
  }

  #take(lane: number, takesMs: number, notBeforeMs: number): number {
    const doneMs = Math.max(this.#rows[lane]!, notBeforeMs) + takesMs
    this.#rows[lane] = doneMs
    return doneMs
  }

  /** Work on its main thread. Nothing leaves the host until that is done. */
  run(host: number, costMs: number): number {
    return this.#take(host * ROW + THREAD, costMs / this.#cpuSpeed, this.#timeline.nowMs)
  }

  /** A job for its worker thread. */
  compute(host: number, costMs: number): number {
    return this.#take(host * ROW + WORKER, (COST_MS.job + costMs) / this.#cpuSpeed, this.#timeline.nowMs)
  }

  workerFreeAtMs(host: number): number {
    return this.#take(host * ROW + WORKER, 0, this.#timeline.nowMs)
  }

  store(host: number, keys: number): number {
    const takesMs = COST_MS.sync + (keys * COST_MS.storeKey) / this.#cpuSpeed
    return this.#take(host * ROW + DISK, takesMs, this.#timeline.nowMs)
  }

  /** The main thread's work on a message that comes or goes. */
  frame(host: number, bytes: number): number {
    return this.run(host, COST_MS.message + bytes * COST_MS.byte)
  }

  send(host: number, bytes: number): number {
    const row = host * ROW
    this.#rows[row + SENT_BYTES]! += bytes
    return this.#take(row + UPLINK, bytes / this.#rows[row + BYTES_PER_MS]!, this.frame(host, bytes))
  }

  sentBytes(host: number): number {
    return this.#rows[host * ROW + SENT_BYTES]!
  }
}

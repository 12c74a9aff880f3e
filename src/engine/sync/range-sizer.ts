import { MAX_RANGE_EPOCHS, RANGE_BYTES, type Response } from '../../protocol/exchanges.ts'
import { bytesIn, sizeOf } from '../../protocol/proved-epoch.ts'

/** The first range goes alone: it shows how large epochs are, and often that the round need go no further. */
export const FIRST_RANGE_EPOCHS = 8
const FIRST_RANGE_BYTES = 64 * 1024
const MAX_IN_FLIGHT = 4
/**
 * A range is what the link carries in this time, and those in flight what it carries in that. Only a whole range
 * is kept, or lowers a peer's lateness, so a long one would risk much and make an honest peer overdue.
 */
const LINK_MS = { range: 1500, inFlight: 4000 }
const LEAST_RANGE_BYTES = 8 * 1024
const MAX_GROWTH = 4
/** At each answer, all that was measured before counts this much. */
const MEMORY = 0.75

const clamp = (least: number, value: number, most: number): number =>
  Math.max(least, Math.min(most, Math.floor(value)))

/** Sizes a download's requests to the throughput that it measures. */
export class RangeSizer {
  epochs = FIRST_RANGE_EPOCHS
  /** It ends a range early if its epochs are much larger than the last were. */
  maxBytes = FIRST_RANGE_BYTES
  inFlight = 1
  /** The link, and not the round trip or the verifying, sets the pace. */
  isSlow = false
  /** What has come lately, and for how long any range was awaited meanwhile. */
  #carried = { bytes: 0, ms: 0 }
  #awaited = 0
  #countedMs = 0

  #count(nowMs: number): void {
    if (this.#awaited > 0) this.#carried.ms += nowMs - this.#countedMs
    this.#countedMs = nowMs
  }

  noteAsked(nowMs: number): void {
    this.#count(nowMs)
    this.#awaited++
  }

  noteAnswer({ epochs: given, savedBytes = 0 }: Response<'epochs'>, nowMs: number): void {
    this.#count(nowMs)
    this.#awaited--
    const bytes = bytesIn(given)
    if (bytes === 0) return
    const carriedBytes = this.#carried.bytes + bytes - savedBytes
    const bytesPerMs = carriedBytes / Math.max(1, this.#carried.ms)
    this.#carried = { bytes: carriedBytes * MEMORY, ms: this.#carried.ms * MEMORY }
    // Busy epochs come in runs, so a large last one says more of the next than the average does.
    const epochBytes = Math.max(bytes / given.length, sizeOf(given.at(-1)!))
    const rangeBytes = clamp(LEAST_RANGE_BYTES, bytesPerMs * LINK_MS.range, RANGE_BYTES)
    this.epochs = clamp(1, rangeBytes / epochBytes, Math.min(MAX_RANGE_EPOCHS, this.epochs * MAX_GROWTH))
    this.maxBytes = Math.min(RANGE_BYTES, 2 * rangeBytes, Math.max(FIRST_RANGE_BYTES, 2 * MAX_GROWTH * bytes))
    this.inFlight = clamp(1, (bytesPerMs * LINK_MS.inFlight) / (this.epochs * epochBytes), MAX_IN_FLIGHT)
    this.isSlow = this.inFlight < MAX_IN_FLIGHT
  }
}

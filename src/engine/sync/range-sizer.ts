import { MAX_RANGE_EPOCHS, RANGE_BYTES } from '../../protocol/exchanges.ts'
import { bytesIn, type EpochBytes } from '../../protocol/proved-epoch.ts'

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

  /** `sharing` is how many ranges were in flight together. */
  measure(given: readonly EpochBytes[], tookMs: number, sharing: number): void {
    const bytes = bytesIn(given)
    if (bytes === 0) return
    const bytesPerMs = (bytes * sharing) / Math.max(1, tookMs)
    const epochBytes = bytes / given.length
    const rangeBytes = clamp(LEAST_RANGE_BYTES, bytesPerMs * LINK_MS.range, RANGE_BYTES)
    this.epochs = clamp(1, rangeBytes / epochBytes, Math.min(MAX_RANGE_EPOCHS, this.epochs * MAX_GROWTH))
    this.maxBytes = Math.min(RANGE_BYTES, 2 * rangeBytes)
    this.inFlight = clamp(1, (bytesPerMs * LINK_MS.inFlight) / (this.epochs * epochBytes), MAX_IN_FLIGHT)
    this.isSlow = this.inFlight < MAX_IN_FLIGHT
  }
}

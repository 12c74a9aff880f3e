import { type Bytes, equal } from '../core/bytes.ts'
import type { Delta } from '../protocol/delta.ts'
import { markOf } from './id-mark.ts'

/** A power of two, so that a mask finds a place in the ring. */
export const MAX_RECENT = 4096
const MASK = MAX_RECENT - 1

/** The bytes of the deltas that were added last, in a ring. Most searches are for the newest, and so start there. */
export class RecentDeltas {
  readonly #marks = new Int32Array(MAX_RECENT)
  readonly #ids: Bytes[] = []
  readonly #bytes: Bytes[] = []
  #next = 0
  /** The highest epoch yet, and how far back its deltas can lie. An id covers the epoch, so no copy lies further. */
  #topEpoch = -1
  #topDepth = 0

  /** How many deltas are newer than this one, or -1 if it is not among the latest `depth`. */
  #ageOf(id: Bytes, depth: number): number {
    const mark = markOf(id)
    const marks = this.#marks
    const newest = this.#next - 1
    for (let age = 0; age < depth; age++) {
      const at = (newest - age) & MASK
      if (marks[at] === mark && equal(this.#ids[at]!, id)) return age
    }
    return -1
  }

  #put(at: number, id: Bytes, bytes: Bytes): void {
    this.#marks[at] = markOf(id)
    this.#ids[at] = id
    this.#bytes[at] = bytes
  }

  find(id: Bytes): Bytes | undefined {
    const age = this.#ageOf(id, this.#ids.length)
    return age < 0 ? undefined : this.#bytes[(this.#next - 1 - age) & MASK]
  }

  /** A delta that is here already becomes the newest. */
  add({ id, bytes, epoch }: Pick<Delta, 'id' | 'bytes' | 'epoch'>): void {
    if (epoch > this.#topEpoch) {
      this.#topEpoch = epoch
      this.#topDepth = 0
    }
    const age = this.#ageOf(id, epoch === this.#topEpoch ? this.#topDepth : this.#ids.length)
    if (age < 0) this.#next = (this.#next + 1) & MASK
    // Those that are newer than the old copy move down over it.
    for (let at = this.#next - age; at < this.#next; at++)
      this.#put((at - 1) & MASK, this.#ids[at & MASK]!, this.#bytes[at & MASK]!)
    this.#put((this.#next - 1) & MASK, id, bytes)
    this.#topDepth = Math.min(this.#ids.length, this.#topDepth + 1)
  }
}

import type { Bytes } from '../../core/bytes.ts'
import type { Category } from '../../protocol/constants.ts'
import type { Topic } from '../../protocol/exchanges.ts'
import { RecentMap } from '../../runtime/recent-map.ts'
import { Cohort } from './cohort.ts'
import { COST_MS } from './costs.ts'
import type { Hardware } from './hardware.ts'

/** The most deltas that wait for one engine. */
const DEPTH = 64
/** Each is three numbers: its own in the cohort, its sender's index, and the peer's time when it came. */
const ENTRY = 3
/** A peer that comes to an older head than these starts a cohort of its own. */
const RECENT_HEADS = 16

export interface Deferred {
  bytes: Bytes
  topic: Category
  sender: number
  nowMs: number
}

/**
 * Gossiped deltas that peers have been charged for and have relayed, and that their engines have yet to handle.
 * With thousands of peers, fetching an engine from memory takes several times as long as running it on one delta.
 * So a delta that is sure to be accepted waits here until something else needs that engine.
 */
export class Backlog {
  readonly #hardware: Hardware
  readonly #heads = new RecentMap<Bytes, Cohort>(RECENT_HEADS)
  readonly #cohorts: (Cohort | null)[]
  readonly #counts: Uint8Array
  readonly #entries: Float64Array

  constructor(hardware: Hardware, peerCount: number) {
    this.#hardware = hardware
    this.#cohorts = Array.from({ length: peerCount }, () => null)
    this.#counts = new Uint8Array(peerCount)
    this.#entries = new Float64Array(peerCount * DEPTH * ENTRY)
  }

  /** The peer's buffer is empty, and its head has this transcript. With null, no delta is put off for it. */
  moveTo(peer: number, transcript: Bytes | null): void {
    if (transcript && !this.#heads.has(transcript))
      this.#heads.set(transcript, new Cohort(this.#counts.length))
    this.#cohorts[peer] = transcript && this.#heads.get(transcript)!
  }

  cohortOf(peer: number): Cohort | null {
    return this.#cohorts[peer]!
  }

  /** False if the peer's engine must hear the message now. */
  defer(peer: number, { topic, bytes }: { topic: Topic; bytes: Bytes }, sender: number): boolean {
    const count = this.#counts[peer]!
    const number = count < DEPTH ? (this.#cohorts[peer]?.claim(peer, topic, bytes) ?? -1) : -1
    if (number < 0) return false
    const at = (peer * DEPTH + count) * ENTRY
    this.#counts[peer] = count + 1
    this.#entries[at] = number
    this.#entries[at + 1] = sender
    this.#entries[at + 2] = this.#hardware.nowMs(peer)
    this.#hardware.frame(peer, bytes.length)
    this.#hardware.run(peer, COST_MS.appraisal)
    this.#hardware.run(peer, COST_MS.signature)
    return true
  }

  /** Empties the peer's backlog, and returns its length. `at` reads it until the next delta is deferred. */
  take(peer: number): number {
    const count = this.#counts[peer]!
    this.#counts[peer] = 0
    return count
  }

  at(peer: number, i: number): Deferred {
    const at = (peer * DEPTH + i) * ENTRY
    const { bytes, topic } = this.#cohorts[peer]!.delta(this.#entries[at]! | 0)
    return { bytes, topic, sender: this.#entries[at + 1]! | 0, nowMs: this.#entries[at + 2]! }
  }
}

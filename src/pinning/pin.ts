import type { CID } from 'multiformats/cid'
import { type GetBlock, hashOf } from '../client/files/nodes.ts'
import { notFound } from '../client/files/reading.ts'
import type { PinInfo } from '../client/node-api.ts'
import { codeOf, isStoreFault, Refusal } from '../core/refusal.ts'
import { BlockFinder } from '../net/blocks/finder.ts'
import type { Neighbours } from '../net/neighbours.ts'
import { Alarm } from '../runtime/alarm.ts'
import type { Lanes } from '../runtime/lanes.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import type { BlockStore } from './block-store.ts'
import { Holding } from './holding.ts'
import { idOf, type PinRecord } from './pin-records.ts'

/** A pin that cannot be completed is tried again after these waits, which double. */
const RETRY_MS = { first: 500, most: 300_000 }

export interface PinParts {
  blocks: BlockStore
  neighbours: Neighbours
  /** Bounds the pins that fetch at once. */
  fetching: Lanes
  save(record: PinRecord): Promise<void>
  /** A pin has let its earlier tree go. */
  onRoom(): void
  onFault(error: unknown): void
}

/** Keeps one pin whole: it fetches what is missing, and lets the last tree go only when the next is all here. */
export class Pin {
  readonly record: PinRecord
  /** Why it cannot tell what its name stands for, if that is not simply because nothing is published. */
  unfollowed: Refusal | null = null
  readonly #parts: PinParts
  readonly #alarm: Alarm
  #wanted: Holding | null
  /** The last whole tree, while it is not the wanted one. */
  #earlier: Holding | null
  #attempt = new AbortController()
  #problem: Refusal | null = null
  #retryMs = 0

  constructor(record: PinRecord, parts: PinParts) {
    const { cid, kept } = record
    this.record = record
    this.#parts = parts
    this.#wanted = cid && new Holding(cid, parts.blocks)
    this.#earlier = kept && !kept.equals(cid) ? new Holding(kept, parts.blocks) : null
    this.#alarm = new Alarm(() => this.#work(), parts.onFault)
  }

  get info(): PinInfo {
    const { cid, kept, writer, label } = this.record
    const wanted = this.#wanted?.cid.equals(cid) ? this.#wanted : null
    const refusal = this.#problem ?? this.unfollowed
    const problem = refusal && { code: refusal.code, message: refusal.message }
    const isKept = wanted?.isWhole && wanted.cid.equals(kept)
    return {
      id: idOf(this.record),
      cid: cid?.toString() ?? null,
      keptCid: kept?.toString() ?? null,
      writer,
      label,
      state: isKept ? 'kept' : cid && !problem ? 'fetching' : 'waiting',
      bytes: wanted?.bytes ?? 0,
      totalBytes: wanted?.totalBytes ?? 0,
      problem,
    }
  }

  /** Whether it has lost blocks of a tree that was whole. What lies below those may then look unused. */
  get isBroken(): boolean {
    const kept = this.#earlier ?? this.#wanted
    return this.record.kept !== null && !kept?.isWhole
  }

  /** Holds what is on disk. Until every pin has, no block may be released. */
  async load(signal: AbortSignal): Promise<void> {
    for (const holding of [this.#earlier, this.#wanted])
      await holding?.gather(signal).catch((error) => {
        if (!signal.aborted && codeOf(error) !== 'BAD_FILE') throw error
      })
  }

  /** Publishing a tree again leases the blocks that this holds already. */
  endLeases(): void {
    this.#wanted?.endLeases()
  }

  /** Tries again at once. */
  wake(): void {
    this.#problem = null
    this.#retryMs = 0
    this.#alarm.set(0)
  }

  /** Its name now stands for another tree. */
  async want(cid: CID): Promise<void> {
    if (cid.equals(this.record.cid)) return
    this.record.cid = cid
    this.unfollowed = null
    this.#attempt.abort()
    await this.#parts.save(this.record)
    this.wake()
  }

  noteLoss(name: string): void {
    if (!this.#wanted?.holds(name)) return
    this.#wanted.isWhole = false
    this.#attempt.abort()
    this.wake()
  }

  /** Holds the next tree's blocks before it lets an unfinished one go, since the two may share many. */
  async #switchTo(cid: CID, signal: AbortSignal): Promise<void> {
    const before = this.#wanted
    this.#wanted = new Holding(cid, this.#parts.blocks)
    const isKept = before?.cid.equals(this.record.kept) && !this.#earlier
    if (isKept) this.#earlier = before
    await this.#wanted.gather(signal).finally(() => (isKept ? undefined : before?.release()))
  }

  async #complete(cid: CID, signal: AbortSignal): Promise<void> {
    const { neighbours, fetching, save } = this.#parts
    if (!this.#wanted?.cid.equals(cid)) await this.#switchTo(cid, signal)
    else if (!this.#wanted.isWhole) await this.#wanted.gather(signal)
    const [wanted, finder] = [this.#wanted!, new BlockFinder(neighbours, hashOf(cid))]
    const failed = new AbortController()
    const get: GetBlock = async (each) => {
      const block = await finder.get(hashOf(each), { signal: AbortSignal.any([signal, failed.signal]) })
      if (!block) failed.abort(notFound(each, cid))
      failed.signal.throwIfAborted()
      this.#problem = null
      this.#retryMs = 0
      return block!
    }
    if (!wanted.isWhole) await fetching.take(() => wanted.gather(signal, get), signal)
    signal.throwIfAborted()
    if (!cid.equals(this.record.kept)) await save(Object.assign(this.record, { kept: cid }))
    const earlier = this.#earlier
    this.#earlier = null
    await earlier?.release().then(this.#parts.onRoom)
  }

  async #work(): Promise<number> {
    const { cid } = this.record
    this.#attempt = new AbortController()
    const { signal } = this.#attempt
    try {
      if (cid) await this.#complete(cid, signal)
      this.#problem = null
      return Infinity
    } catch (error) {
      if (signal.aborted) return Infinity
      if (!(error instanceof Refusal) || isStoreFault(error)) throw error
      // Such a tree can never be finished as things are, and must not sit on the quota meanwhile.
      const isHopeless = ['OVER_QUOTA', 'BAD_FILE'].includes(error.code)
      if (isHopeless && !cid!.equals(this.record.kept)) await this.#wanted!.release()
      this.#problem = error
      this.#retryMs = Math.min(RETRY_MS.most, 2 * this.#retryMs || RETRY_MS.first)
      return isHopeless ? Infinity : steadyMs() + this.#retryMs
    }
  }

  async stop(): Promise<void> {
    const stopped = this.#alarm.stop()
    this.#attempt.abort()
    await stopped
  }

  async release(): Promise<void> {
    await this.stop()
    for (const holding of [this.#earlier, this.#wanted]) await holding?.release()
  }
}

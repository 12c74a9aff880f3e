import { firstWhere } from '../../core/search.ts'
import { type ChainEntry, type ChainView, entryOf } from '../../protocol/chain-view.ts'
import type { Anchor } from '../../protocol/epoch.ts'
import type { ProvedEpoch } from '../../protocol/proved-epoch.ts'

/** Every one of the latest epochs is kept, and up to as many older ones, spaced ever more widely. */
const RECENT = 512
const MILESTONES = 512

/** An anchor as the start of a chain. No rival beats its score. */
export function baseEntry(anchor: Anchor, nowMs: number): ChainEntry {
  const unknown = new Uint8Array(32)
  return entryOf(
    {
      ...anchor,
      id: unknown,
      score: { counts: [0, 0, 0], kthZ: [0, 0, 0], surplus: 2n ** 63n, tie: unknown },
    },
    0n,
    nowMs,
  )
}

/**
 * All that a light client keeps of the chain. The milestones let it weigh a fork of any depth, and check a read
 * at any epoch, by verifying forward from the nearest one.
 */
export class Heads implements ChainView {
  entries: ChainEntry[]

  /** The first entry is epoch 0, or an anchor. */
  constructor(entries: ChainEntry[]) {
    this.entries = entries
  }

  get head(): ChainEntry | null {
    return this.entries.at(-1) ?? null
  }

  get oldest(): number {
    return this.entries[0]?.epoch ?? 0
  }

  #indexFrom(epoch: number): number {
    return firstWhere(0, this.entries.length, (i) => this.entries[i]!.epoch >= epoch)
  }

  entryFrom(epoch: number): ChainEntry | undefined {
    return epoch < this.oldest ? undefined : this.entries[this.#indexFrom(epoch)]
  }

  entry(epoch: number): ChainEntry | undefined {
    const entry = this.entryFrom(epoch)
    return entry?.epoch === epoch ? entry : undefined
  }

  entryBefore(epoch: number): ChainEntry | undefined {
    return this.entries[this.#indexFrom(epoch) - 1]
  }

  /** Adds consecutive epochs. Held epochs from the first of them on are undone. */
  commit(epochs: readonly ProvedEpoch[], nowMs: number): void {
    this.entries.length = this.#indexFrom(epochs[0]!.epoch)
    for (const proved of epochs)
      this.entries.push(entryOf(proved, (this.head?.totalWork ?? 0n) + proved.work, nowMs))
    if (this.entries.length <= RECENT + MILESTONES) return
    const recentFrom = this.head!.epoch - RECENT
    const spacing = 2 ** Math.ceil(Math.log2((recentFrom - this.oldest + 2) / MILESTONES))
    this.entries = this.entries.filter(
      ({ epoch }, i) => i === 0 || epoch > recentFrom || epoch % spacing === 0,
    )
  }

  replace(proved: ProvedEpoch): void {
    const index = this.#indexFrom(proved.epoch)
    const { totalWork, heldSinceMs } = this.entries[index]!
    this.entries[index] = entryOf(proved, totalWork, heldSinceMs)
  }
}

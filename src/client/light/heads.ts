import { firstWhere } from '../../core/search.ts'
import { matchesAnchor } from '../../engine/fork-choice.ts'
import { type ChainEntry, type ChainView, entryOf, type Passing } from '../../protocol/chain-view.ts'
import type { Anchor } from '../../protocol/epoch.ts'
import type { ProvedEpoch } from '../../protocol/proved-epoch.ts'

/** Every one of the latest epochs is kept, and up to as many older ones, spaced ever more widely. */
const RECENT = 512
const MILESTONES = 512
/** A few more are kept, so that no gap is wider than this share of its age. */
const AGE_PER_GAP = 16

/** Saved in place of the time of an entry that no read has confirmed. The next run counts from its own start. */
const UNCONFIRMED_MS = 2 ** 48 - 1

/** An anchor as the start of a chain. No rival beats its score. */
function baseEntry(anchor: Anchor, nowMs: number): ChainEntry {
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
  /** When every peer last had its say. */
  #confirmedMs: number
  readonly #anchorEpoch: number | undefined

  /** The first entry is epoch 0, or an anchor. Saved entries that do not hold today's anchor are set aside. */
  constructor(saved: readonly ChainEntry[], anchor: Anchor | null, nowMs: number) {
    this.#anchorEpoch = anchor?.epoch
    this.#confirmedMs = nowMs - 1
    this.entries = saved.map((entry) => ({ ...entry, heldSinceMs: Math.min(entry.heldSinceMs, nowMs) }))
    const held = anchor && this.entry(anchor.epoch)
    if (anchor && !(held && matchesAnchor(held, anchor))) this.entries = [baseEntry(anchor, nowMs)]
  }

  /** Every peer has just had its say. Returns whether that changes what is to be saved. */
  confirm(nowMs: number): boolean {
    const isNews = (this.head?.heldSinceMs ?? 0) > this.#confirmedMs
    this.#confirmedMs = nowMs
    return isNews
  }

  /** A run may end while it holds a liar's chain. That must not turn final before the next run can weigh it. */
  toSave(): ChainEntry[] {
    return this.entries.map(({ passedMs, ...entry }) => ({
      ...entry,
      ...(entry.heldSinceMs > this.#confirmedMs && { heldSinceMs: UNCONFIRMED_MS }),
      ...(passedMs !== undefined && passedMs <= this.#confirmedMs && { passedMs }),
    }))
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
  commit(epochs: readonly ProvedEpoch[], nowMs: number, passings: readonly Passing[] = []): void {
    for (const { epoch, atMs } of passings) this.entry(epoch)!.passedMs = atMs
    this.entries.length = this.#indexFrom(epochs[0]!.epoch)
    for (const proved of epochs)
      this.entries.push(entryOf(proved, (this.head?.totalWork ?? 0n) + proved.work, nowMs))
    if (this.entries.length <= RECENT + MILESTONES) return
    const recentFrom = this.head!.epoch - RECENT
    const spacing = 2 ** Math.ceil(Math.log2((recentFrom - this.oldest + 2) / MILESTONES))
    // The anchor stays, or the chain would no longer be known to pass through it.
    // A fork is weighed from the milestone before it, which must not be so much older that it is final.
    const spacingAt = (epoch: number): number =>
      Math.min(spacing, 2 ** Math.floor(Math.log2((this.head!.epoch - epoch) / AGE_PER_GAP)))
    this.entries = this.entries.filter(
      ({ epoch }, i) =>
        i === 0 || epoch === this.#anchorEpoch || epoch > recentFrom || epoch % spacingAt(epoch) === 0,
    )
  }

  replace(proved: ProvedEpoch): void {
    const index = this.#indexFrom(proved.epoch)
    const held = this.entries[index]!
    this.entries[index] = { ...held, ...entryOf(proved, held.totalWork, held.heldSinceMs) }
  }
}

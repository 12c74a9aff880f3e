import { firstWhere } from '../../core/search.ts'
import {
  baseEntry,
  type ChainEntry,
  type ChainView,
  entryOf,
  holdsAnchor,
  type Passing,
} from '../../protocol/chain-view.ts'
import type { Anchor } from '../../protocol/epoch.ts'
import { type Certificate, noteOf, readVote } from '../../protocol/notaries/vote.ts'
import type { ProvedEpoch } from '../../protocol/proved-epoch.ts'

/** Every one of the latest epochs is kept, and up to as many older ones, spaced ever more widely. */
const RECENT = 512
const MILESTONES = 512
/** More are kept where needed, so that a gap is at most a sixteenth of its distance from the head. */
const AGE_PER_GAP = 16

/**
 * An entry counts as held only once every peer has had its say. Until then it may be a liar's, and must not turn
 * final while an honest peer is slow or the client is switched off.
 */
const UNCONFIRMED_MS = 2 ** 48 - 1

/** What a light client saves between runs. */
export interface SavedHeads {
  entries: ChainEntry[]
  /** The handovers that it has followed, oldest first, and then the latest certificate. */
  notes: string[]
}

/**
 * All that a light client keeps of the chain. The milestones let it weigh a fork of any depth, and check a read
 * at any epoch, by verifying forward from the nearest one.
 */
export class Heads implements ChainView, SavedHeads {
  entries: ChainEntry[]
  notes: string[]
  readonly #anchorEpoch: number | undefined

  /** The first entry is epoch 0, or an anchor. Saved entries that do not hold today's anchor are set aside. */
  constructor(saved: SavedHeads | null, anchor: Anchor | null) {
    this.#anchorEpoch = anchor?.epoch
    this.entries = saved?.entries ?? []
    this.notes = saved?.notes ?? []
    if (anchor && !holdsAnchor(this, anchor)) this.restart(anchor)
  }

  restart(anchor: Anchor): void {
    this.entries = [baseEntry(anchor, UNCONFIRMED_MS)]
  }

  addCertificates(certificates: readonly Certificate[]): void {
    const notes = [...this.notes, ...certificates.map(noteOf)]
    this.notes = notes.filter((note, i) => i === notes.length - 1 || readVote(note).decision!.next)
  }

  /** Every peer has had its say up to `epoch`. Returns whether that changed any entry. */
  confirm(epoch: number, nowMs: number): boolean {
    const confirmed = this.entries.filter(
      (entry) => entry.epoch <= epoch && entry.heldSinceMs === UNCONFIRMED_MS,
    )
    for (const entry of confirmed) entry.heldSinceMs = nowMs
    return confirmed.length > 0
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
  commit(epochs: readonly ProvedEpoch[], passings: readonly Passing[]): void {
    for (const { epoch, atMs } of passings) if (atMs !== UNCONFIRMED_MS) this.entry(epoch)!.passedMs = atMs
    this.entries.length = this.#indexFrom(epochs[0]!.epoch)
    for (const proved of epochs)
      this.entries.push(entryOf(proved, (this.head?.totalWork ?? 0n) + proved.work, UNCONFIRMED_MS))
    if (this.entries.length <= RECENT + MILESTONES) return
    const recentFrom = this.head!.epoch - RECENT
    const spacing = 2 ** Math.ceil(Math.log2((recentFrom - this.oldest + 2) / MILESTONES))
    // The anchor stays, or the chain would no longer be known to pass through it.
    // Gaps near the head stay small: a fork is weighed from the entry before it, and a far older one could be final.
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

import { type Bytes, equal } from '../../core/bytes.ts'
import type { Tree } from '../../core/sparse-tree/nodes.ts'
import type { StoredCertificates } from '../../engine/notaries/certificates.ts'
import type { ChainSource } from '../../engine/serve.ts'
import { type ChainEntry, entryOf, type Passing } from '../../protocol/chain-view.ts'
import { openAfter } from '../../protocol/epoch.ts'
import { epochOf } from '../../protocol/notaries/succession.ts'
import { type Certificate, noteOf } from '../../protocol/notaries/vote.ts'
import type { EpochBytes, ProvedEpoch } from '../../protocol/proved-epoch.ts'
import { Violation } from '../violation.ts'
import type { Ledger } from './ledger.ts'

class MemoryCertificates implements StoredCertificates {
  readonly all: Certificate[] = []

  get latestEpoch(): number {
    return this.all.length > 0 ? epochOf(this.all.at(-1)!) : -1
  }

  /** The handovers, and then the latest certificate. */
  get notes(): string[] {
    return this.all.filter((each) => each.decision.next || each === this.all.at(-1)).map(noteOf)
  }

  around(epoch: number): { before?: string; covering?: string } {
    const before = this.all.findLast((each) => epochOf(each) < epoch)
    const covering = this.all.find((each) => epochOf(each) >= epoch)
    return { before: before && noteOf(before), covering: covering && noteOf(covering) }
  }
}

/** A simulated peer's store. It keeps every epoch, and refuses one that does not verify on its parent. */
export class MemoryChain implements ChainSource {
  readonly oldest = 0
  readonly certificates = new MemoryCertificates()
  readonly #ledger: Ledger
  readonly #entries: ChainEntry[] = []
  readonly #epochs: ProvedEpoch[] = []

  constructor(ledger: Ledger) {
    this.#ledger = ledger
  }

  get head(): ChainEntry | null {
    return this.#entries.at(-1) ?? null
  }

  entry(epoch: number): ChainEntry | undefined {
    return this.#entries[epoch]
  }

  entryFrom(epoch: number): ChainEntry | undefined {
    return this.entry(epoch)
  }

  epochBytes(epoch: number): EpochBytes | undefined {
    const proved = this.#epochs[epoch]
    return proved && { checkpoint: proved.checkpoint, deltas: proved.deltas }
  }

  includes(epoch: number, deltaId: Bytes): boolean {
    return this.#epochs[epoch]?.deltaIds.some((id) => equal(id, deltaId)) ?? false
  }

  findDelta(id: Bytes): { bytes: Bytes } | undefined {
    const proved = this.#epochs.findLast(({ epoch }) => this.includes(epoch, id))
    return proved && { bytes: proved.deltas[proved.deltaIds.findIndex((other) => equal(other, id))]! }
  }

  original(hash: Bytes): Bytes | undefined {
    return this.#epochs.flatMap(({ originals }) => originals).find((known) => equal(known.hash, hash))?.bytes
  }

  stateAt(epoch: number): Tree {
    return epoch < 0 ? this.#ledger.emptyState : this.#ledger.audit(this.#epochs[epoch]!)
  }

  /** A copy that ends before `epoch`. */
  before(epoch: number): MemoryChain {
    const copy = new MemoryChain(this.#ledger)
    for (const entry of this.#entries.slice(0, epoch)) {
      copy.#entries.push({ ...entry })
      copy.#epochs.push(this.#epochs[entry.epoch]!)
    }
    return copy
  }

  holdsParentOf({ epoch, prevTranscript }: Pick<ProvedEpoch, 'epoch' | 'prevTranscript'>): boolean {
    return equal(openAfter(this.entry(epoch - 1) ?? null).prevTranscript, prevTranscript)
  }

  commit(epochs: readonly ProvedEpoch[], nowMs: number, passings: readonly Passing[] = []): void {
    for (const { epoch, atMs } of passings) this.#entries[epoch]!.passedMs = atMs
    for (const proved of epochs) {
      const parent = this.entry(proved.epoch - 1) ?? null
      if (!this.holdsParentOf(proved))
        throw new Violation('chain', `a peer holds an epoch ${proved.epoch} that does not follow its parent`)
      this.#ledger.audit(proved)
      this.rewind(proved.epoch)
      this.#entries.push(entryOf(proved, (parent?.totalWork ?? 0n) + proved.work, nowMs))
      this.#epochs.push(proved)
    }
  }

  rewind(fromEpoch: number): void {
    this.#entries.length = fromEpoch
    this.#epochs.length = fromEpoch
  }

  replace(proved: ProvedEpoch): void {
    const held = this.entry(proved.epoch)
    if (!held || !equal(held.transcript, proved.transcript))
      throw new Violation('chain', `a peer swapped its epoch ${proved.epoch} for one with another transcript`)
    this.#ledger.audit(proved)
    this.#entries[proved.epoch] = { ...held, ...entryOf(proved, held.totalWork, held.heldSinceMs) }
    this.#epochs[proved.epoch] = proved
  }
}

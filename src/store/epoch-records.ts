import type { Bytes } from '../core/bytes.ts'
import { damaged } from '../core/refusal.ts'
import { entryOf, type Passing } from '../protocol/chain-view.ts'
import { decodeCheckpoint } from '../protocol/checkpoint.ts'
import { transcriptOf } from '../protocol/epoch.ts'
import { type EpochBytes, type ProvedEpoch, summaryOf } from '../protocol/proved-epoch.ts'
import { followsModel, fromModel, sealOf } from '../protocol/quiet.ts'
import { type Batch, keyIn, type Records } from './database.ts'
import {
  DELTAS,
  ENTRY,
  type Layout,
  NUMBER,
  PLACE,
  QUIET,
  type Quiet,
  SPARE,
  type StoredEntry,
  UNDO,
  type Undo,
} from './records.ts'

export const QUIET_TABLE = 'q'
export const SPARE_TABLE = 'r'

const entryKey = (epoch: number): Buffer => keyIn('e', epoch)
const checkpointKey = (epoch: number): Buffer => keyIn('c', epoch)
export const deltasKey = (epoch: number): Buffer => keyIn('b', epoch)
const undoKey = (epoch: number): Buffer => keyIn('u', epoch)
const passedKey = (epoch: number): Buffer => keyIn('f', epoch)
const quietKey = (epoch: number): Buffer => keyIn(QUIET_TABLE, epoch)
const spareKey = (epoch: number): Buffer => keyIn(SPARE_TABLE, epoch)
const placeKey = (deltaId: Bytes): Buffer => keyIn('d', deltaId)
const originalKey = (hash: Bytes): Buffer => keyIn('o', hash)

/** A run is cut after this many epochs, so that `behind` fits a byte. */
const MAX_RUN = 256
const NOTHING_TO_UNDO: Undo = { firstRef: 0, endRef: 0, stale: [], deltaIds: [] }

const wholeRecords = (entry: StoredEntry, checkpoint: Bytes, undo: Undo): [Buffer, Bytes][] => [
  [entryKey(entry.epoch), ENTRY.encode(entry)],
  [checkpointKey(entry.epoch), checkpoint],
  [undoKey(entry.epoch), UNDO.encode(undo)],
]

/** An epoch that is stored whole, and that quiet ones after it may refer to. */
export interface Model {
  epoch: number
  checkpoint: Bytes
}

/**
 * Each epoch's summary, checkpoint, deltas and undo record. In a run of quiet epochs (protocol/quiet.ts) only the first
 * has those, and each of the others has one small record from which they follow. A run also has a spare copy of
 * what it shares, so that no one lost record takes the whole run with it.
 */
export class EpochRecords {
  readonly #db: Records
  readonly #oldest: number
  #last: { model: Model; entry?: StoredEntry } | undefined

  /** It remembers what it has read, so the store makes a new one at each change. The `oldest` epoch is always whole. */
  constructor(db: Records, oldest: number) {
    this.#db = db
    this.#oldest = oldest
  }

  #need<T>(layout: Layout<T>, key: Buffer): T {
    const value = this.#db.read(layout, key)
    if (value === undefined) throw damaged(`record ${key.toString('hex')} is missing`)
    return value
  }

  #quiet(epoch: number): Quiet | undefined {
    return this.#db.read(QUIET, quietKey(epoch))
  }

  /** The epoch itself if it is stored whole, or else the start of its run. */
  modelFor(epoch: number, quiet = this.#quiet(epoch)): Model | undefined {
    const first = Math.max(this.#oldest, epoch - (quiet?.behind ?? 0))
    if (this.#last?.model.epoch === first) return this.#last.model
    const checkpoint = this.#db.get(checkpointKey(first)) ?? this.#db.read(SPARE, spareKey(first))?.checkpoint
    const model = checkpoint && { epoch: first, checkpoint }
    if (model && quiet) this.#last = { model }
    return model
  }

  #checkpointFrom(quiet: Quiet, epoch: number): Bytes | undefined {
    const model = this.modelFor(epoch, quiet)
    return model && fromModel(model.checkpoint, epoch, quiet.seal)
  }

  #quietEntry(quiet: Quiet, epoch: number): StoredEntry {
    const checkpoint = this.#checkpointFrom(quiet, epoch)
    if (!checkpoint) throw damaged(`the checkpoint that epoch ${epoch} refers to is missing`)
    const last = this.#last!
    last.entry ??=
      this.#db.read(ENTRY, entryKey(last.model.epoch)) ?? this.#need(SPARE, spareKey(last.model.epoch)).entry
    const { totalWork, tree } = last.entry
    const { thresholds, heldSinceMs } = quiet
    const header = decodeCheckpoint(checkpoint)
    const prevTranscript = transcriptOf({ ...header, epoch: epoch - 1 })
    const summary = summaryOf({ epoch, prevRoot: header.prevRoot, prevTranscript, thresholds }, header)
    return Object.assign(entryOf(summary, totalWork, heldSinceMs), { thresholds, tree })
  }

  entry(epoch: number): StoredEntry {
    const quiet = this.#quiet(epoch)
    const entry = quiet ? this.#quietEntry(quiet, epoch) : this.#need(ENTRY, entryKey(epoch))
    const passedMs = this.#db.read(NUMBER, passedKey(epoch))
    return passedMs === undefined ? entry : { ...entry, passedMs }
  }

  bytes(epoch: number): EpochBytes | undefined {
    const quiet = this.#quiet(epoch)
    const checkpoint = quiet ? this.#checkpointFrom(quiet, epoch) : this.#db.get(checkpointKey(epoch))
    return checkpoint && { checkpoint, deltas: quiet ? [] : this.deltas(epoch) }
  }

  deltas(epoch: number): Bytes[] {
    return this.#db.read(DELTAS, deltasKey(epoch)) ?? []
  }

  undo(epoch: number): Undo {
    return this.#quiet(epoch) ? NOTHING_TO_UNDO : this.#need(UNDO, undoKey(epoch))
  }

  findDelta(id: Bytes): { epoch: number; bytes: Bytes } | undefined {
    const place = this.#db.read(PLACE, placeKey(id))
    return place && { epoch: place.epoch, bytes: this.#need(DELTAS, deltasKey(place.epoch))[place.index]! }
  }

  original(hash: Bytes): Bytes | undefined {
    return this.#db.get(originalKey(hash))
  }

  #putWhole(batch: Batch, entry: StoredEntry, checkpoint: Bytes, undo: Undo): void {
    for (const [key, value] of wholeRecords(entry, checkpoint, undo)) batch.put(key, value)
  }

  /** The records that a quiet epoch would have, were it stored whole. */
  wholeRecords(epoch: number): [Buffer, Bytes][] {
    return wholeRecords(this.entry(epoch), this.bytes(epoch)!.checkpoint, NOTHING_TO_UNDO)
  }

  /** `model` is the parent's. Returns this epoch's. */
  put(
    batch: Batch,
    entry: StoredEntry,
    proved: ProvedEpoch,
    refs: Omit<Undo, 'deltaIds'>,
    model?: Model,
  ): Model {
    const { epoch, checkpoint, deltaIds } = proved
    const { thresholds, heldSinceMs } = entry
    // A store that has yet to be upgraded must stay one that the first release can read.
    if (
      model &&
      this.#db.hasChecksums &&
      epoch - model.epoch < MAX_RUN &&
      followsModel(model.checkpoint, epoch, proved)
    ) {
      batch.put(
        quietKey(epoch),
        QUIET.encode({ behind: epoch - model.epoch, thresholds, heldSinceMs, seal: sealOf(checkpoint) }),
      )
      if (epoch === model.epoch + 1) batch.put(spareKey(model.epoch), SPARE.encode({ entry, checkpoint }))
      return model
    }
    this.#putWhole(batch, entry, checkpoint, { ...refs, deltaIds })
    if (deltaIds.length > 0) batch.put(deltasKey(epoch), DELTAS.encode(proved.deltas))
    for (const [index, id] of deltaIds.entries()) batch.put(placeKey(id), PLACE.encode({ epoch, index }))
    for (const { hash, bytes } of proved.originals) batch.put(originalKey(hash), bytes)
    return { epoch, checkpoint }
  }

  putPassing(batch: Batch, { epoch, atMs }: Passing): void {
    batch.put(passedKey(epoch), NUMBER.encode(atMs))
  }

  /** Gives a held epoch another builder's checkpoint, which can differ only in its seal. */
  reseal(batch: Batch, entry: StoredEntry, checkpoint: Bytes): void {
    const quiet = this.#quiet(entry.epoch)
    if (quiet) batch.put(quietKey(entry.epoch), QUIET.encode({ ...quiet, seal: sealOf(checkpoint) }))
    else this.#putWhole(batch, entry, checkpoint, this.undo(entry.epoch))
  }

  /** For an epoch that is about to be the oldest. The rest of its run then refers to it. */
  makeWhole(batch: Batch, epoch: number): void {
    if (!this.#quiet(epoch)) return
    const [entry, { checkpoint }] = [this.entry(epoch), this.bytes(epoch)!]
    this.#putWhole(batch, entry, checkpoint, NOTHING_TO_UNDO)
    batch.put(spareKey(epoch), SPARE.encode({ entry, checkpoint }))
    batch.delete(quietKey(epoch))
  }

  /** The opposite of `put`. Originals stay: other epochs may share them. */
  forget(batch: Batch, epoch: number): Undo {
    const undo = this.undo(epoch)
    const keys =
      undo === NOTHING_TO_UNDO ? [quietKey] : [entryKey, checkpointKey, undoKey, deltasKey, spareKey]
    for (const key of [...keys, passedKey]) batch.delete(key(epoch))
    for (const id of undo.deltaIds) batch.delete(placeKey(id))
    return undo
  }
}

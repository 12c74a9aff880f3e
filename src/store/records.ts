// The byte layouts of the chain store's values. docs/architecture.md lists them with their keys.

import { Reader, Writer } from '../core/binary.ts'
import { type Bytes, copy, NO_BYTES, textOf, utf8 } from '../core/bytes.ts'
import { damaged, type Refusal } from '../core/refusal.ts'
import { holdsLinks, Link } from '../core/sparse-tree/link.ts'
import { type ChainEntry, readEntry, writeEntry } from '../protocol/chain-view.ts'
import { perCategory } from '../protocol/constants.ts'
import type { EpochBytes } from '../protocol/proved-epoch.ts'
import { SEAL_BYTES } from '../protocol/quiet.ts'

export interface Layout<T> {
  encode(value: T): Bytes
  decode(bytes: Bytes): T
}

export function layout<T>(
  name: string,
  write: (writer: Writer, value: T) => Writer,
  read: (reader: Reader) => T,
  usualBytes = 256,
): Layout<T> {
  const refuse = (problem: string): Refusal => damaged(`${name} does not decode, as ${problem}`)
  return {
    encode: (value) => write(new Writer(usualBytes), value).finish(),
    decode(bytes) {
      const reader = new Reader(bytes, refuse)
      const value = read(reader)
      reader.end()
      return value
    },
  }
}

/** For records that are few or small. With a `shape`, JSON of any other shape counts as damage too. */
export function jsonLayout<T>(name: string, shape?: { parse(value: unknown): T }): Layout<T> {
  return {
    encode: (value) => utf8(JSON.stringify(value)),
    decode(bytes) {
      try {
        const value = JSON.parse(textOf(bytes))
        return shape ? shape.parse(value) : value
      } catch {
        throw damaged(`${name} does not decode`)
      }
    },
  }
}

export const NUMBER: Layout<number> = layout(
  'a number',
  (writer, value) => writer.uint(6, value),
  (reader) => reader.uint(6),
)

export function writeRoot(writer: Writer, root: Link | null): Writer {
  return writer.sized(root ? root.bytes.subarray(root.at, root.end) : NO_BYTES, 1)
}

export function readRoot(reader: Reader): Link | null {
  const encoded = copy(reader.sized(1))
  if (encoded.length === 0) return null
  if (!holdsLinks(encoded, 1)) throw reader.refuse("its tree's root is not a link")
  return new Link(encoded)
}

export interface StoredEntry extends ChainEntry {
  tree: Link | null
}

export const ENTRY: Layout<StoredEntry> = layout(
  'an epoch',
  (writer, entry) => writeRoot(writeEntry(writer, entry), entry.tree),
  (reader) => ({ ...readEntry(reader), tree: readRoot(reader) }),
)

/** A quiet epoch that is `behind` epochs after the start of its run. Its `thresholds` are the next epoch's. */
export interface Quiet extends Pick<ChainEntry, 'thresholds' | 'heldSinceMs'> {
  behind: number
  seal: Bytes
}

export const QUIET: Layout<Quiet> = layout(
  'a quiet epoch',
  (writer, { behind, thresholds, heldSinceMs, seal }) =>
    writer.uint(1, behind).put(Uint8Array.from(thresholds)).uint(6, Math.floor(heldSinceMs)).put(seal),
  (reader) => ({
    behind: reader.uint(1),
    thresholds: perCategory(() => reader.uint(1)),
    heldSinceMs: reader.uint(6),
    seal: reader.take(SEAL_BYTES),
  }),
  10 + SEAL_BYTES,
)

/** Any one epoch of a quiet run, from which the others follow as they do from the first. */
export const SPARE: Layout<{ entry: StoredEntry; checkpoint: Bytes }> = layout(
  "a quiet run's spare",
  (writer, { entry, checkpoint }) => writer.sized(ENTRY.encode(entry)).sized(checkpoint),
  (reader) => ({ entry: ENTRY.decode(reader.sized()), checkpoint: reader.sized() }),
)

export const DELTAS: Layout<EpochBytes['deltas']> = layout(
  "an epoch's deltas",
  (writer, deltas) => writer.list(deltas, (out, delta) => out.sized(delta)),
  (reader) => reader.list(() => reader.sized()),
)

/**
 * The tree nodes (`firstRef` up to `endRef`) and deltas that an epoch added, which undoing it deletes; and the
 * nodes that it replaced (`stale`), which pruning the epoch before it deletes.
 */
export interface Undo {
  firstRef: number
  endRef: number
  stale: number[]
  deltaIds: Bytes[]
}

export const UNDO: Layout<Undo> = layout(
  'an undo record',
  (writer, { firstRef, endRef, stale, deltaIds }) =>
    writer
      .uint(6, firstRef)
      .uint(6, endRef)
      .list(stale, (out, ref) => out.uint(6, ref), 4)
      .list(deltaIds, (out, id) => out.put(id)),
  (reader) => ({
    firstRef: reader.uint(6),
    endRef: reader.uint(6),
    stale: reader.list(() => reader.uint(6), 4),
    deltaIds: reader.list(() => reader.take(32)),
  }),
)

/**
 * The store holds the epochs from `oldest` up to but not including `end`. `nextRef` numbers the next tree node, and
 * never goes back.
 */
export interface Extent {
  oldest: number
  end: number
  nextRef: number
}

export const EXTENT: Layout<Extent> = layout(
  "the chain's extent",
  (writer, { oldest, end, nextRef }) => writer.uint(6, oldest).uint(6, end).uint(6, nextRef),
  (reader) => ({ oldest: reader.uint(6), end: reader.uint(6), nextRef: reader.uint(6) }),
)

/** Where an included delta is. */
export const PLACE: Layout<{ epoch: number; index: number }> = layout(
  "a delta's place",
  (writer, { epoch, index }) => writer.uint(4, epoch).uint(1, index),
  (reader) => ({ epoch: reader.uint(4), index: reader.uint(1) }),
)

/** A snapshot that has every key of the state `root` up to `after`. */
export interface PartialSnapshot {
  root: Bytes
  after: Bytes
  tree: Link | null
}

export const SNAPSHOT: Layout<PartialSnapshot> = layout(
  'a partial snapshot',
  (writer, { root, after, tree }) => writeRoot(writer.put(root).put(after), tree),
  (reader) => ({ root: reader.copy(32), after: reader.copy(32), tree: readRoot(reader) }),
)

/** The epoch at which a snapshot began the chain, and its parent's transcript. */
export const PARENT: Layout<{ epoch: number; transcript: Bytes }> = layout(
  "a snapshot's parent",
  (writer, { epoch, transcript }) => writer.uint(4, epoch).put(transcript),
  (reader) => ({ epoch: reader.uint(4), transcript: reader.copy(32) }),
)

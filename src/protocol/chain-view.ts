import type { Reader, Writer } from '../core/binary.ts'
import type { Bytes } from '../core/bytes.ts'
import { perCategory } from './constants.ts'
import { type Anchor, matchesAnchor } from './epoch.ts'
import { decodeMeta, encodeMeta } from './meta.ts'
import type { EpochSummary } from './proved-epoch.ts'
import { scoreFrom } from './score.ts'

/** An epoch of the chain that a peer holds. */
export interface ChainEntry extends EpochSummary {
  /** The chain's work up to here. Only differences mean anything: a chain begun by snapshot counts from it. */
  totalWork: bigint
  /** When this peer took the epoch. That starts the finality clock of the epoch whose window it closes (J11). */
  heldSinceMs: number
  /** When this epoch's own finality clock started. It is set only if the entry that said so has been undone. */
  passedMs?: number
}

/** When a peer saw the chain pass an epoch's window. */
export interface Passing {
  epoch: number
  atMs: number
}

export function entryOf(
  { epoch, id, root, transcript, thresholds, score }: EpochSummary,
  totalWork: bigint,
  heldSinceMs: number,
): ChainEntry {
  return { epoch, id, root, transcript, thresholds, score, totalWork, heldSinceMs }
}

/** An anchor as the start of a chain. No rival beats its score. */
export function baseEntry(anchor: Anchor, heldSinceMs: number): ChainEntry {
  const unknown = new Uint8Array(32)
  const score = { counts: [0, 0, 0], kthZ: [0, 0, 0], surplus: 2n ** 63n, tie: unknown } as const
  return entryOf({ ...anchor, id: unknown, score }, 0n, heldSinceMs)
}

export const isBaseEntry = ({ id }: ChainEntry): boolean => id.every((byte) => byte === 0)

/** An entry as nodes and light clients store it. */
export function writeEntry(writer: Writer, entry: ChainEntry): Writer {
  return writer
    .uint(4, entry.epoch)
    .put(entry.id)
    .put(entry.root)
    .put(entry.transcript)
    .put(Uint8Array.from(entry.thresholds))
    .sized(encodeMeta(entry.score), 1)
    .put(entry.score.tie)
    .u64(entry.totalWork)
    .u64(entry.totalWork >> 64n)
    .uint(6, Math.floor(entry.heldSinceMs))
}

/** Its hashes are copies, since an entry outlives whatever it came with. */
export function readEntry(reader: Reader): ChainEntry {
  return {
    epoch: reader.uint(4),
    id: reader.copy(32),
    root: reader.copy(32),
    transcript: reader.copy(32),
    thresholds: perCategory(() => reader.uint(1)),
    score: scoreFrom(decodeMeta(reader.sized(1)), reader.copy(32)),
    totalWork: reader.u64() | (reader.u64() << 64n),
    heldSinceMs: reader.uint(6),
  }
}

/** A held chain, from `oldest` to the head. A node has every epoch; a light client has gaps among the older ones. */
export interface ChainView {
  readonly head: ChainEntry | null
  readonly oldest: number
  entry(epoch: number): ChainEntry | undefined
  /** The first entry at or after an epoch that is not before `oldest`. */
  entryFrom(epoch: number): ChainEntry | undefined
}

export function holdsAnchor(chain: ChainView, anchor: Anchor): boolean {
  const held = chain.entry(anchor.epoch)
  return held !== undefined && matchesAnchor(held, anchor)
}

/** Whether the held chain passes through the anchor. One from before the retained epochs is taken as passed. */
export function hasPassed(chain: ChainView, anchor: Anchor): boolean {
  return anchor.epoch < chain.oldest || holdsAnchor(chain, anchor)
}

/** How far a write has come (J11). */
export const WRITE_STATUSES = ['pending', 'included', 'settled', 'final', 'dropped'] as const
export type WriteStatus = (typeof WRITE_STATUSES)[number]

/** The key after which a snapshot starts. Its tag is 0, so it is never present. */
export const BEFORE_ALL_KEYS: Bytes = new Uint8Array(32)

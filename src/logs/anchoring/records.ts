// The store of anchor receipts.

import type { PortableProof } from '../../client/portable-proof.ts'
import { type Bytes, fromHex, toHex } from '../../core/bytes.ts'
import { LogTree, RFC_6962 } from '../../core/log-tree.ts'
import { type Database, keyIn, LAST_IN_KEY, lastNumberOf } from '../../store/database.ts'
import { jsonLayout } from '../../store/records.ts'
import type { AnchorReceipt, LogKind } from './client/receipt.ts'

export const ANCHOR_FORMAT = { kind: 'joindag-anchors', version: 2 }
/** How many heads of each kind a round lists, for `recent` to show. */
export const SAMPLE = 16

export interface RecentAnchor {
  kind: LogKind
  log: string
  size: number
  root: string
  hash: string
  anchor: AnchorReceipt
}

export interface Round {
  writeId: string
  samples: (Omit<RecentAnchor, 'anchor'> & { index: number })[]
  /** Absent until the round's write is in the chain, and null if the outbox gave it up. */
  receipt?: PortableProof | null
}

export interface Place {
  round: number
  index: number
  root: string
  head: unknown
}

export const ROUND = jsonLayout<Round>('a round of anchors')
export const PLACE = jsonLayout<Place>('an anchored head')
export const KEY = {
  round: (round: number) => keyIn('r', round),
  hashes: (round: number, kind: LogKind) => keyIn('h', round, kind),
  place: (kind: LogKind, log: string, size: number) => keyIn('p', kind, fromHex(log), size),
}

/** A round's stored hashes of one kind of log, and the path from each to the root that the round's delta holds. */
export function headsIn(stored: Bytes): { first: Bytes; root: Bytes; pathOf(index: number): string[] } {
  const hashes = Array.from({ length: stored.length / 32 }, (_, i) => stored.subarray(32 * i, 32 * i + 32))
  const tree = LogTree.of(RFC_6962, hashes)
  return {
    first: hashes[0]!,
    root: tree.root(hashes.length),
    pathOf: (index) => tree.inclusionPath(index, hashes.length).map(toHex),
  }
}

/** The numbers of the latest stored rounds, newest first. */
export async function lastRounds(db: Database, limit: number): Promise<number[]> {
  const keys = await db.keys({ gte: KEY.round(0), lte: KEY.round(LAST_IN_KEY), limit, reverse: true })
  return keys.map((key) => lastNumberOf(key))
}

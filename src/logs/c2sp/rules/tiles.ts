// A log as files that never change (c2sp.org/tlog-tiles): its entries, and every eighth level of its tree, 256 to a file.
import type { Bytes } from '../../../core/bytes.ts'
import { H } from '../../../core/hash.ts'
import { RFC_6962 } from '../../../core/log-tree.ts'
import { invariant } from '../../../core/refusal.ts'

export const TILE_HEIGHT = 8
export const TILE_WIDTH = 2 ** TILE_HEIGHT
export const HASH_BYTES = 32
const MAX_ENTRY_BYTES = 0xffff
export const MAX_BUNDLE_BYTES: number = TILE_WIDTH * (2 + MAX_ENTRY_BYTES)

export interface Tile {
  /** A tile of level L holds nodes of the tree's level 8L. A bundle of entries matches a tile of level 0. */
  level: number | 'entries'
  index: number
  width: number
}

/** That tile as a log of this size has it. Its width is 0 if the log has yet to reach it. */
export function tileAt(size: number, level: Tile['level'], index: number): Tile {
  const count = level === 'entries' ? size : Math.floor(size / TILE_WIDTH ** level)
  return { level, index, width: Math.max(0, Math.min(TILE_WIDTH, count - index * TILE_WIDTH)) }
}

/** The tiles that are not full at this size, lowest first. They are all that its root needs. */
export function edgeOf(size: number): (Tile & { level: number })[] {
  const edge: (Tile & { level: number })[] = []
  for (let level = 0, count = size; count > 0; level++, count = Math.floor(count / TILE_WIDTH))
    edge.push({ level, index: Math.floor(count / TILE_WIDTH), width: count % TILE_WIDTH })
  return edge.filter(({ width }) => width > 0)
}

export function tilePath({ level, index, width }: Tile): string {
  const digits = String(index)
  const groups = digits.padStart(3 * Math.ceil(digits.length / 3), '0').replace(/\d{3}(?!$)/g, 'x$&/')
  return `tile/${level}/${groups}${width < TILE_WIDTH ? `.p/${width}` : ''}`
}

/** Null unless it is a tile's one right path. */
export function parseTilePath(path: string): Tile | null {
  const parts = /^tile\/(entries|\d\d?)\/((?:x\d{3}\/){0,4}\d{3})(?:\.p\/(\d{1,3}))?$/.exec(path)
  if (!parts) return null
  const tile: Tile = {
    level: parts[1] === 'entries' ? 'entries' : Number(parts[1]),
    index: Number(parts[2]!.replace(/\D/g, '')),
    width: Number(parts[3] ?? TILE_WIDTH),
  }
  return tile.width > 0 && tilePath(tile) === path ? tile : null
}

export const hashEntry = (entry: Bytes): Bytes => H('\x00', entry)

export const hashIn = (tile: Bytes, at: number): Bytes =>
  tile.subarray(at * HASH_BYTES, (at + 1) * HASH_BYTES)

/** The node that is `height` levels above a tile's hashes, and the `at`th of those in this tile. */
export function nodeIn(tile: Bytes, height: number, at: number): Bytes {
  if (height === 0) return hashIn(tile, at)
  return RFC_6962.node(nodeIn(tile, height - 1, 2 * at), nodeIn(tile, height - 1, 2 * at + 1))
}

export function encodeBundle(entries: readonly Bytes[]): Bytes {
  const bundle = new Uint8Array(entries.reduce((sum, { length }) => sum + 2 + length, 0))
  let at = 0
  for (const entry of entries) {
    invariant(entry.length <= MAX_ENTRY_BYTES, "an entry's length fits two bytes")
    bundle[at] = entry.length >> 8
    bundle[at + 1] = entry.length
    bundle.set(entry, at + 2)
    at += 2 + entry.length
  }
  return bundle
}

/** Null unless it holds exactly so many entries. */
export function decodeBundle(bundle: Bytes, count: number): Bytes[] | null {
  const entries: Bytes[] = []
  let at = 0
  while (entries.length < count && at + 2 <= bundle.length) {
    const start = at + 2
    at = start + 256 * bundle[at]! + bundle[at + 1]!
    entries.push(bundle.subarray(start, at))
  }
  return entries.length === count && at === bundle.length ? entries : null
}

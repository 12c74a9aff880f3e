import { Unserved } from '../../../client/outage.ts'
import { type Bytes, equal } from '../../../core/bytes.ts'
import { type LogHead, LogTree, RFC_6962 } from '../../../core/log-tree.ts'
import { Refusal } from '../../../core/refusal.ts'
import { RecentMap } from '../../../runtime/recent-map.ts'
import {
  decodeBundle,
  edgeOf,
  HASH_BYTES,
  hashEntry,
  hashIn,
  MAX_BUNDLE_BYTES,
  nodeIn,
  TILE_HEIGHT,
  TILE_WIDTH,
  type Tile,
  tileAt,
  tilePath,
} from '../rules/tiles.ts'
import type { LogFiles } from './http.ts'

/** So many bundles are on their way while one is being checked. */
const READ_AHEAD = 4
const KEPT_TILES = 64

const falseTile = (what: string): Refusal =>
  new Refusal('FALSE_TILE', `${what} does not match the checkpoint; do not trust this copy of the log`)

/** As a gateway's notice is. Fewer than one hash in 10^13 would pass for it, and only a bundle of very long entries. */
const isText = (bytes: Bytes): boolean =>
  bytes.length > 0 && bytes.every((byte) => byte < 0x7f && (byte >= 0x20 || byte === 0x0a || byte === 0x0d))

/** The root at a size, from the tiles of its edge. They may be wider than they were at that size. */
async function rootFrom(
  size: number,
  read: (tile: Tile & { level: number }) => Promise<Bytes>,
): Promise<Bytes> {
  const tiles: Bytes[] = []
  await Promise.all(edgeOf(size).map(async (tile) => (tiles[tile.level] = await read(tile))))
  function get(level: number, index: number): Bytes {
    const height = level % TILE_HEIGHT
    return nodeIn(tiles[(level - height) / TILE_HEIGHT]!, height, index % 2 ** (TILE_HEIGHT - height))
  }
  return new LogTree(RFC_6962, { get }).root(size)
}

/** A log's tiles at one head. It gives out nothing that it has not verified against that head's root. */
export class TileReader {
  readonly head: LogHead
  readonly #files: LogFiles
  /** By level. */
  readonly #edge: Bytes[] = []
  readonly #full = new RecentMap<string, Promise<Bytes>>(KEPT_TILES)

  private constructor(files: LogFiles, head: LogHead) {
    this.#files = files
    this.head = head
  }

  static async open(files: LogFiles, head: LogHead): Promise<TileReader> {
    const reader = new TileReader(files, head)
    const root = await rootFrom(head.size, async (tile) => {
      const hashes = await reader.#fetchHashes(tile)
      reader.#edge[tile.level] = hashes
      return hashes
    })
    if (!equal(root, head.root))
      throw falseTile(edgeOf(head.size).map(tilePath).join(' or ') || 'an empty log')
    return reader
  }

  /** A log may delete a partial tile once it has the full one, which begins the same. Returns the width found. */
  async #fetch(tile: Tile, maxBytes: number): Promise<[Bytes, width: number]> {
    for (const width of new Set([tile.width, TILE_WIDTH])) {
      const bytes = await this.#files(tilePath({ ...tile, width }), maxBytes)
      if (bytes && isText(bytes))
        throw new Unserved('NOT_A_LOG', `${tilePath(tile)} is some text, not a tile`)
      if (bytes) return [bytes, width]
    }
    throw new Unserved(
      'TILE_MISSING',
      `the log lacks ${tilePath(tile)}; if it is being copied, try again later`,
    )
  }

  async #fetchHashes(tile: Tile): Promise<Bytes> {
    const [hashes, width] = await this.#fetch(tile, TILE_WIDTH * HASH_BYTES)
    if (hashes.length !== width * HASH_BYTES) throw falseTile(tilePath({ ...tile, width }))
    return hashes.subarray(0, tile.width * HASH_BYTES)
  }

  async #verifyFull(tile: Tile & { level: number }): Promise<Bytes> {
    const [hashes, parent] = await Promise.all([
      this.#fetchHashes(tile),
      this.hashes(tile.level + 1, Math.floor(tile.index / TILE_WIDTH)),
    ])
    if (equal(nodeIn(hashes, TILE_HEIGHT, 0), hashIn(parent, tile.index % TILE_WIDTH))) return hashes
    throw falseTile(tilePath(tile))
  }

  /** A tile that the head reaches, as wide as it is there. */
  async hashes(level: number, index: number): Promise<Bytes> {
    const tile = { ...tileAt(this.head.size, level, index), level }
    if (tile.width < TILE_WIDTH) return this.#edge[level]!
    const path = tilePath(tile)
    const hashes = this.#full.get(path) ?? this.#verifyFull(tile)
    this.#full.set(path, hashes)
    return hashes
  }

  /** The root that the log had at an earlier size. */
  rootAt(size: number): Promise<Bytes> {
    return rootFrom(size, ({ level, index }) => this.hashes(level, index))
  }

  async #entries(index: number): Promise<Bytes[]> {
    const tile = tileAt(this.head.size, 'entries', index)
    const [[bundle, width], hashes] = await Promise.all([
      this.#fetch(tile, MAX_BUNDLE_BYTES),
      this.hashes(0, index),
    ])
    const entries = decodeBundle(bundle, width)?.slice(0, tile.width)
    if (entries?.every((entry, i) => equal(hashEntry(entry), hashIn(hashes, i)))) return entries
    throw falseTile(tilePath({ ...tile, width }))
  }

  /** The entries of each bundle from this one on, but for those that `isWanted` leaves out. */
  async *bundles(first: number, isWanted = (_: number) => true): AsyncGenerator<[index: number, Bytes[]]> {
    const coming: [number, Promise<Bytes[]>][] = []
    for (let next = first; ; ) {
      for (; coming.length <= READ_AHEAD && next * TILE_WIDTH < this.head.size; next++) {
        if (!isWanted(next)) continue
        const entries = this.#entries(next)
        entries.catch(() => undefined) // It is thrown in its turn.
        coming.push([next, entries])
      }
      const [index, entries] = coming.shift() ?? []
      if (index === undefined) return
      yield [index, await entries!]
    }
  }
}

import { type Bytes, copy } from '../../../core/bytes.ts'
import type { LogNode, LogNodes } from '../../../core/log-tree.ts'
import { damaged } from '../../../core/refusal.ts'
import { Pace } from '../../../runtime/pace.ts'
import { RecentMap } from '../../../runtime/recent-map.ts'
import { keyIn } from '../../../store/database.ts'

/** Nodes never change, and every proof needs some of the high ones. These are all of them up to two million rows. */
const CACHED = { fromLevel: 7, nodes: 32_768 }

/** Keyed by the node's last leaf, so that the low nodes of a proof lie together, and the high ones far apart. */
export const nodeKey = (level: number, index: number): Buffer =>
  keyIn('n', (index + 1) * 2 ** level, Uint8Array.of(level))

type Source = { get(key: Buffer): Bytes | undefined }

/** The stored nodes of the log's tree. */
export class TreeNodes implements LogNodes {
  readonly #source: Source
  readonly #high = new RecentMap<number, Bytes>(CACHED.nodes)

  constructor(source: Source) {
    this.#source = source
  }

  get(level: number, index: number): Bytes {
    const known = level >= CACHED.fromLevel && this.#high.get(64 * index + level)
    if (known) return known
    const hash = this.#source.get(nodeKey(level, index))
    if (!hash) throw damaged(`node ${index} at level ${level} of the attestation log is missing`)
    this.keep({ level, index, hash })
    return hash
  }

  /** For a node that is on disk. */
  keep({ level, index, hash }: LogNode): void {
    if (level >= CACHED.fromLevel) this.#high.set(64 * index + level, copy(hash))
  }

  /** Reads the highest levels that fit the cache. Otherwise each of the first proofs would search the disk for them. */
  async warm(size: number, signal: AbortSignal): Promise<void> {
    const pace = new Pace()
    let level = CACHED.fromLevel
    while (size / 2 ** (level - 1) > CACHED.nodes) level++
    for (let count = Math.floor(size / 2 ** level); count > 0; level++, count = Math.floor(count / 2))
      for (let index = 0; index < count && !signal.aborted; index++) {
        this.get(level, index)
        if (pace.isDue) await pace.rest()
      }
  }
}

import { Reader, Writer } from '../core/binary.ts'
import type { Bytes } from '../core/bytes.ts'
import { CAP, type Category, type PerCategory, perCategory } from './constants.ts'
import { refuse } from './rules.ts'

/** §14.9. */
export interface Meta {
  counts: PerCategory<number>
  kthZ: PerCategory<number>
  surplus: bigint
}

/** The meta of a batch that is within its caps. */
export function metaOf(bids: readonly { delta: { category: Category }; z: number; surplus: number }[]): Meta {
  const zs = perCategory((category) =>
    bids.filter((bid) => bid.delta.category === category).map((bid) => bid.z),
  )
  return {
    counts: perCategory((category) => zs[category].length),
    kthZ: perCategory((category) => (zs[category].length < CAP[category] ? 0 : Math.min(...zs[category]))),
    surplus: BigInt(bids.reduce((sum, bid) => sum + bid.surplus, 0)),
  }
}

export function encodeMeta({ counts, kthZ, surplus }: Meta): Bytes {
  const writer = new Writer(17)
  for (const count of counts) writer.uint(2, count)
  for (const z of kthZ) writer.uint(1, z)
  return writer.u64(surplus).finish()
}

export function decodeMeta(bytes: Bytes): Meta {
  const reader = new Reader(bytes, (problem) => refuse('WRONG_META', problem))
  const meta = {
    counts: perCategory(() => reader.uint(2)),
    kthZ: perCategory(() => reader.uint(1)),
    surplus: reader.u64(),
  }
  reader.end()
  return meta
}

import { type Bytes, piece } from '../bytes.ts'
import { firstWhere } from '../search.ts'

// A path is a key or a prefix of one, read most significant bit first.

export function bitAt(path: Bytes, index: number): number {
  return (path[index >> 3]! >> (7 - (index & 7))) & 1
}

/** How many leading bits two paths share, up to `limit`. The second starts at byte `bAt` of `b`. */
export function sharedBits(a: Bytes, b: Bytes, limit: number, bAt = 0): number {
  for (let i = 0; i * 8 < limit; i++) {
    const difference = a[i]! ^ b[bAt + i]!
    if (difference !== 0) return Math.min(limit, i * 8 + Math.clz32(difference) - 24)
  }
  return limit
}

/** Where `keys[low..high)`, which are sorted and share their first `depth` bits, start to go right. */
export function firstOnRight(keys: readonly Bytes[], low: number, high: number, depth: number): number {
  if (high - low === 1) return high - bitAt(keys[low]!, depth)
  return firstWhere(low, high, (i) => bitAt(keys[i]!, depth) === 1)
}

/** The first `depth` bits from byte `at` on, in as few bytes as hold them, padded with zero bits. */
export function prefixOf(path: Bytes, depth: number, at = 0): Bytes {
  const prefix = piece(path, at, (depth + 7) >> 3)
  if (depth & 7) prefix[depth >> 3]! &= 0xff00 >> (depth & 7)
  return prefix
}

import type { Bytes } from '../bytes.ts'

// A path is a key or a prefix of one, read most significant bit first. Bits past its end count as zero.

export function bitAt(path: Bytes, index: number): number {
  return ((path[index >> 3] ?? 0) >> (7 - (index & 7))) & 1
}

/** How many leading bits two paths share, up to `limit`. */
export function sharedBits(a: Bytes, b: Bytes, limit: number): number {
  for (let i = 0; i * 8 < limit; i++) {
    const difference = (a[i] ?? 0) ^ (b[i] ?? 0)
    if (difference !== 0) return Math.min(limit, i * 8 + Math.clz32(difference) - 24)
  }
  return limit
}

/** The first `depth` bits, in as few bytes as hold them, padded with zero bits. */
export function prefixOf(path: Bytes, depth: number): Bytes {
  const prefix = new Uint8Array(Math.ceil(depth / 8))
  for (let i = 0; i < prefix.length; i++) prefix[i] = path[i]!
  if (depth & 7) prefix[depth >> 3] = path[depth >> 3]! & (0xff00 >> (depth & 7))
  return prefix
}

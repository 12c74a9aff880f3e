import type { Bytes } from '../core/bytes.ts'

/**
 * An id's first 30 bits, which V8 keeps unboxed. To scan a short list of these costs less than to spell the id in
 * hex for a `Map`. Ids can be ground to share a mark, so each match must be confirmed.
 */
export const markOf = (id: Bytes): number => (id[0]! << 22) | (id[1]! << 14) | (id[2]! << 6) | (id[3]! >> 2)

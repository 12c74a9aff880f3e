// §14.1 with J1, to the letter, on node:crypto. It shares no code with the product.
import { createHash } from 'node:crypto'

const EMPTY = Buffer.alloc(32)
const hash = (...parts) => parts.reduce((state, part) => state.update(part), createHash('sha256')).digest()

/** `entries` are [key, value] pairs with distinct keys. */
export function naiveRoot(entries, depth = 0) {
  if (entries.length === 0) return EMPTY
  if (depth === 256) return hash('leaf', entries[0][0], hash('val', entries[0][1]))
  const side = (bit) => entries.filter(([key]) => ((key[depth >> 3] >> (7 - (depth % 8))) & 1) === bit)
  return hash('node', naiveRoot(side(0), depth + 1), naiveRoot(side(1), depth + 1))
}

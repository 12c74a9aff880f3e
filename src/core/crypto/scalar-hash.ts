import { type Bytes, concat, leadingZeroBits } from '../bytes.ts'
import { CELL_BYTES, CLIMB, type HashBackend } from './backend.ts'

/** Writes the SHA-256 of `data` to `output` at `offset`. The two may overlap. */
export type HashInto = (data: Bytes, output: Bytes, offset: number) => void

/** A whole back end from a function that hashes one message at a time. */
export function scalarHashBackend(name: string, hashInto: HashInto): HashBackend {
  return {
    name,

    hash(data) {
      const digest = new Uint8Array(32)
      hashInto(data, digest, 0)
      return digest
    },

    climb({ prefix, infix, empty }, cells, climbs) {
      const node = concat(prefix, empty, infix, empty)
      const [left, right] = [prefix.length, node.length - CELL_BYTES]
      const put = (cell: number, side: number): void => {
        for (let i = 0; i < CELL_BYTES; i++) node[side + i] = cells[CELL_BYTES * cell + i]!
      }
      for (let at = 0; at < climbs.length; at += CLIMB.length) {
        const [from, to] = [climbs[at + CLIMB.from]!, climbs[at + CLIMB.to]!]
        const result = CELL_BYTES * climbs[at + CLIMB.result]!
        const sideAt = (depth: number): number =>
          (cells[result + ((depth - 1) >> 3)]! << ((depth - 1) & 7)) & 0x80 ? right : left
        put(climbs[at + CLIMB.start]!, sideAt(from))
        put(climbs[at + CLIMB.sibling]!, left + right - sideAt(from))
        for (let depth = from - 1; depth > to; depth--) {
          const side = sideAt(depth)
          hashInto(node, node, side)
          put(0, left + right - side)
        }
        hashInto(node, cells, result)
      }
    },

    search({ inner, outer, nonce, bits }, first, count) {
      const innerMessage = concat(inner, nonce)
      const outerMessage = concat(outer, new Uint8Array(32), nonce)
      const innerView = new DataView(innerMessage.buffer)
      const outerView = new DataView(outerMessage.buffer)
      const digest = new Uint8Array(32)
      for (let counter = first; counter < first + count; counter++) {
        innerView.setUint32(innerMessage.length - 4, counter)
        outerView.setUint32(outerMessage.length - 4, counter)
        hashInto(innerMessage, outerMessage, outer.length)
        hashInto(outerMessage, digest, 0)
        if (leadingZeroBits(digest) >= bits) return counter
      }
      return null
    },
  }
}

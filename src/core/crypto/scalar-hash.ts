import { type Bytes, concat, leadingZeroBits } from '../bytes.ts'
import type { HashBackend } from './backend.ts'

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

    climb({ prefix, infix, empty }, climbs) {
      const node = concat(prefix, empty, infix, empty)
      const [left, right] = [prefix.length, node.length - 32]
      return climbs.map(({ hash, sibling, path, from, to }) => {
        const sideAt = (depth: number): number =>
          (path[(depth - 1) >> 3]! << ((depth - 1) & 7)) & 0x80 ? right : left
        let side = sideAt(from)
        node.set(hash, side)
        node.set(sibling ?? empty, left + right - side)
        for (let depth = from - 1; depth >= to; depth--) {
          side = depth > to ? sideAt(depth) : left
          hashInto(node, node, side)
          const other = left + right - side
          for (let i = 0; i < 32; i++) node[other + i] = empty[i]!
        }
        return node.slice(side, side + 32)
      })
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

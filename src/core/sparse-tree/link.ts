import { type Bytes, copyInto, piece } from '../bytes.ts'

// A link is stored as U48 ref, U16 depth, its path, its base hash and then its top hash, which is left out if the
// edge has no length. An epoch meets ten thousand, and an array for each part would cost more than all its hashing.
// So a link stays in that form, and the tree's code reads it in place.
const HEAD_BYTES = 8
const NO_EDGE = 0x8000
export const MAX_LINK_BYTES = HEAD_BYTES + 3 * 32

export const linkBytes = (depth: number, hasEdge: boolean): number =>
  HEAD_BYTES + ((depth + 7) >> 3) + (hasEdge ? 64 : 32)

/** The edge down to a leaf or to the next branching node. */
export class Link {
  readonly bytes: Bytes
  readonly at: number
  /** Where the branch or the leaf's value is stored. */
  readonly ref: number
  /** The depth of the node at the lower end. */
  readonly depth: number
  readonly end: number

  constructor(bytes: Bytes, at = 0) {
    const field = bytes[at + 6]! | (bytes[at + 7]! << 8)
    const low = bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16)
    const high = bytes[at + 3]! | (bytes[at + 4]! << 8) | (bytes[at + 5]! << 16)
    this.bytes = bytes
    this.at = at
    this.ref = high * 0x1000000 + low
    this.depth = field & ~NO_EDGE
    this.end = at + linkBytes(this.depth, field < NO_EDGE)
  }

  /** Writes a link but for its hashes. Its path is the first `depth` bits from `pathAt` on. */
  static write(
    bytes: Bytes,
    at: number,
    { ref, depth, path, pathAt }: { ref: number; depth: number; path: Bytes; pathAt: number },
    hasEdge: boolean,
  ): Link {
    const [low, high] = [ref % 0x1000000, Math.floor(ref / 0x1000000)]
    for (let i = 0; i < 3; i++) {
      bytes[at + i] = low >> (8 * i)
      bytes[at + 3 + i] = high >> (8 * i)
    }
    bytes[at + 6] = depth
    bytes[at + 7] = (hasEdge ? depth : depth | NO_EDGE) >> 8
    copyInto(bytes, at + HEAD_BYTES, path, pathAt, (depth + 7) >> 3)
    if (depth & 7) bytes[at + HEAD_BYTES + (depth >> 3)]! &= 0xff00 >> (depth & 7)
    return new Link(bytes, at)
  }

  get pathAt(): number {
    return this.at + HEAD_BYTES
  }

  get baseAt(): number {
    return this.pathAt + ((this.depth + 7) >> 3)
  }

  get topAt(): number {
    return this.end - 32
  }

  /** A leaf's key, or a branch's prefix. This and the two hashes are copies. */
  get path(): Bytes {
    return piece(this.bytes, this.pathAt, this.baseAt - this.pathAt)
  }

  /** A leaf's stem, or a branch's own hash. */
  get base(): Bytes {
    return piece(this.bytes, this.baseAt, 32)
  }

  /** The hash at the upper end: just below the parent branch, or the root. */
  get top(): Bytes {
    return piece(this.bytes, this.topAt, 32)
  }
}

/** A branch is stored as its two links, one after the other. */
export interface Branch {
  left: Link
  right: Link
}

export function branchAt(bytes: Bytes, at: number): Branch {
  const left = new Link(bytes, at)
  return { left, right: new Link(bytes, left.end) }
}

/** Whether the bytes are exactly `count` links. */
export function holdsLinks(bytes: Bytes, count: number): boolean {
  let at = 0
  for (let left = count; left > 0; left--) {
    const link = at + HEAD_BYTES <= bytes.length && new Link(bytes, at)
    if (!link || link.end - at > MAX_LINK_BYTES) return false
    at = link.end
  }
  return at === bytes.length
}

import type { Bytes } from '../core/bytes.ts'
import type { Link } from '../core/sparse-tree/nodes.ts'

// A branch is its two links. A link is U48 ref, U16 depth, its path, its base hash and then its top hash, which
// is left out if the edge has no length. An epoch reads and writes thousands, so they bypass Reader and Writer.
const NO_EDGE = 0x8000
export const MAX_LINK_BYTES = 6 + 2 + 3 * 32

/** Returns where the link ends. */
export function putLink(output: Buffer, offset: number, { ref, depth, path, base, top }: Link): number {
  output.writeUIntLE(ref, offset, 6)
  let at = output.writeUInt16LE(base === top ? depth | NO_EDGE : depth, offset + 6)
  for (let i = 0; i < path.length; i++) output[at++] = path[i]!
  output.set(base, at)
  if (base === top) return at + 32
  output.set(top, at + 32)
  return at + 64
}

function copyOut(input: Buffer, offset: number, length: number): Bytes {
  const bytes = new Uint8Array(length)
  for (let i = 0; i < length; i++) bytes[i] = input[offset + i]!
  return bytes
}

export function linkBytes(input: Buffer, offset: number): number {
  const field = input.readUInt16LE(offset + 6)
  return 8 + Math.ceil((field & ~NO_EDGE) / 8) + (field & NO_EDGE ? 32 : 64)
}

export type Target = Pick<Link, 'ref' | 'depth'>

export function targetOf(input: Buffer, offset: number): Target {
  return { ref: input.readUIntLE(offset, 6), depth: input.readUInt16LE(offset + 6) & ~NO_EDGE }
}

export function takeLink(input: Buffer, offset: number): Link {
  const field = input.readUInt16LE(offset + 6)
  const depth = field & ~NO_EDGE
  const baseAt = offset + 8 + Math.ceil(depth / 8)
  const base = copyOut(input, baseAt, 32)
  const top = field & NO_EDGE ? base : copyOut(input, baseAt + 32, 32)
  const path = copyOut(input, offset + 8, baseAt - offset - 8)
  return { ref: input.readUIntLE(offset, 6), depth, path, base, top }
}

/** Whether the bytes are exactly `count` links. */
export function holdsLinks(input: Buffer, count: number): boolean {
  let at = 0
  for (let left = count; left > 0; left--) {
    if (at + 8 > input.length || linkBytes(input, at) > MAX_LINK_BYTES) return false
    at += linkBytes(input, at)
  }
  return at === input.length
}

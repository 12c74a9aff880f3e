import { Writer } from '../../core/binary.ts'
import { type Bytes, utf8 } from '../../core/bytes.ts'
import { sha256 } from '../../core/hash.ts'

export type CborItem = number | bigint | string | Bytes | readonly CborItem[]

/** The first byte of everything that is hashed (§2). */
export const PREFIX = {
  logLeaf: 0x00,
  logNode: 0x01,
  commit: 0x10,
  event: 0x11,
  enclave: 0x12,
  stateLeaf: 0x20,
}

function writeHead(writer: Writer, major: number, argument: number | bigint): Writer {
  if (argument < 24) return writer.uint(1, (major << 5) | Number(argument))
  const power = argument < 2 ** 8 ? 0 : argument < 2 ** 16 ? 1 : argument < 2 ** 32 ? 2 : 3
  writer.uint(1, (major << 5) | (24 + power))
  for (let at = 2 ** power - 1; at >= 0; at--)
    writer.uint(
      1,
      typeof argument === 'bigint'
        ? Number((argument >> BigInt(8 * at)) & 0xffn)
        : Math.floor(argument / 256 ** at) % 256,
    )
  return writer
}

function write(writer: Writer, item: CborItem): Writer {
  if (typeof item === 'number' || typeof item === 'bigint') return writeHead(writer, 0, item)
  if (item instanceof Uint8Array) return writeHead(writer, 2, item.length).put(item)
  if (typeof item !== 'string') return item.reduce(write, writeHead(writer, 4, item.length))
  const bytes = utf8(item)
  return writeHead(writer, 3, bytes.length).put(bytes)
}

/** Deterministic CBOR (RFC 8949 §4.2.1) of unsigned integers, strings and arrays. cbor-x's is not (E1). */
export function encodeCanonical(item: CborItem): Bytes {
  return write(new Writer(192), item).finish()
}

/** The specification's H. */
export function hashFields(...fields: CborItem[]): Bytes {
  return sha256(encodeCanonical(fields))
}

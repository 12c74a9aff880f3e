// Deterministic CBOR (RFC 8949 §4.2.1), for what is hashed or signed. cbor-x's output is not that.
import { Reader, Writer } from './binary.ts'
import { type Bytes, compare, copy, equal, textOf, utf8 } from './bytes.ts'
import { Refusal } from './refusal.ts'

/** Numbers are whole. A field that is undefined is left out. */
export type CborItem =
  | number
  | bigint
  | string
  | boolean
  | null
  | Bytes
  | readonly CborItem[]
  | { readonly [key: string]: CborItem | undefined }

const SIMPLE = [false, true, null]
const MAX_DEPTH = 8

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

const writeString = (writer: Writer, major: number, bytes: Bytes): Writer =>
  writeHead(writer, major, bytes.length).put(bytes)

function write(writer: Writer, item: CborItem): Writer {
  if (typeof item === 'string') return writeString(writer, 3, utf8(item))
  if (item instanceof Uint8Array) return writeString(writer, 2, item)
  if (typeof item === 'number') return item < 0 ? writeHead(writer, 1, -1 - item) : writeHead(writer, 0, item)
  if (typeof item === 'bigint') return writeHead(writer, 0, item)
  if (typeof item === 'boolean' || item === null) return writeHead(writer, 7, 20 + SIMPLE.indexOf(item))
  if (Array.isArray(item)) return item.reduce(write, writeHead(writer, 4, item.length))
  const fields = Object.entries(item).flatMap(([name, value]) =>
    value === undefined ? [] : { key: utf8(name), value },
  )
  writeHead(writer, 5, fields.length)
  for (const { key, value } of fields.sort((a, b) => a.key.length - b.key.length || compare(a.key, b.key)))
    write(writeString(writer, 3, key), value)
  return writer
}

export function encodeCanonical(item: CborItem): Bytes {
  return write(new Writer(192), item).finish()
}

function read(reader: Reader, depth: number): CborItem {
  const first = reader.uint(1)
  const [major, short] = [first >> 5, first & 31]
  if (major === 7 && short >= 20 && short <= 22) return SIMPLE[short - 20] as boolean | null
  if (major >= 6 || short > 27 || depth > MAX_DEPTH)
    throw reader.refuse('it has a tag, a float, or too deep a nesting')
  let argument = short < 24 ? short : 0
  for (let left = short < 24 ? 0 : 1 << (short - 24); left > 0; left--)
    argument = argument * 256 + reader.uint(1)
  if (argument >= Number.MAX_SAFE_INTEGER) throw reader.refuse('it has too large a number')
  if (major < 2) return major === 0 ? argument : -1 - argument
  if (major < 4) return major === 2 ? copy(reader.take(argument)) : textOf(reader.take(argument))
  const items: CborItem[] = []
  for (let left = (major - 3) * argument; left > 0; left--) items.push(read(reader, depth + 1))
  if (major === 4) return items
  const fields: [string, CborItem][] = []
  for (let at = 0; at < items.length; at += 2) {
    const key = items[at]
    if (typeof key !== 'string') throw reader.refuse('a key is not text')
    fields.push([key, items[at + 1]!])
  }
  return Object.fromEntries(fields)
}

/** It refuses every other spelling, unless the bytes are trusted to be ours. */
export function decodeCanonical(bytes: Bytes, { isTrusted = false } = {}): CborItem {
  const refuse = (problem: string): Refusal =>
    new Refusal('MALFORMED', `this is not deterministic CBOR: ${problem}`)
  const item = read(new Reader(bytes, refuse), 0)
  if (!isTrusted && !equal(encodeCanonical(item), bytes))
    throw refuse('it has another spelling, or bytes trail it')
  return item
}

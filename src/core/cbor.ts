// Plain CBOR: definite lengths and no tags. What is hashed or signed is deterministic too (RFC 8949 §4.2.1).
// It is our own because no library bounds the depth and the number of items that a stranger's bytes may make.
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
const FLOAT_64 = 0xfb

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

function write(writer: Writer, item: CborItem, isSorted: boolean): Writer {
  if (typeof item === 'string') return writeString(writer, 3, utf8(item))
  if (item instanceof Uint8Array) return writeString(writer, 2, item)
  if (typeof item === 'number') return item < 0 ? writeHead(writer, 1, -1 - item) : writeHead(writer, 0, item)
  if (typeof item === 'bigint') return writeHead(writer, 0, item)
  if (typeof item === 'boolean' || item === null) return writeHead(writer, 7, 20 + SIMPLE.indexOf(item))
  if (Array.isArray(item))
    return item.reduce((out, each) => write(out, each, isSorted), writeHead(writer, 4, item.length))
  const fields = Object.entries(item).flatMap(([name, value]) =>
    value === undefined ? [] : { key: utf8(name), value },
  )
  writeHead(writer, 5, fields.length)
  if (isSorted) fields.sort((a, b) => a.key.length - b.key.length || compare(a.key, b.key))
  for (const { key, value } of fields) write(writeString(writer, 3, key), value, isSorted)
  return writer
}

export const encodeCanonical = (item: CborItem): Bytes => write(new Writer(192), item, true).finish()

/** Map keys keep the order in which they were given. */
export const encodeCbor = (item: CborItem): Bytes => write(new Writer(192), item, false).finish()

/**
 * Byte strings are copied, since a view would keep its whole message in memory. `isExact` refuses floats,
 * integers that a number would round, and keys that are numbers.
 */
export function decodeCbor(
  bytes: Bytes,
  refuse: (problem: string) => Refusal,
  { maxDepth = 8, maxItems = Infinity, isExact = false },
): CborItem {
  const reader = new Reader(bytes, refuse)
  let count = 0
  function read(depth: number): CborItem {
    if (depth > maxDepth || ++count > maxItems) throw refuse('it is nested too deeply, or has too many items')
    const first = reader.uint(1)
    const [major, short] = [first >> 5, first & 31]
    if (major === 7 && short >= 20 && short <= 22) return SIMPLE[short - 20] as boolean | null
    if (first === FLOAT_64 && !isExact) return new DataView(copy(reader.take(8)).buffer).getFloat64(0)
    if (major >= 6 || short > 27) throw refuse('it has a tag, a float or an indefinite length')
    let argument = short < 24 ? short : 0
    for (let left = short < 24 ? 0 : 1 << (short - 24); left > 0; left--)
      argument = argument * 256 + reader.uint(1)
    if (isExact && argument >= Number.MAX_SAFE_INTEGER) throw refuse('it has too large a number')
    if (major < 2) return major === 0 ? argument : -1 - argument
    if (major < 4) return major === 2 ? copy(reader.take(argument)) : textOf(reader.take(argument))
    const items: CborItem[] = []
    for (let left = (major - 3) * argument; left > 0; left--) items.push(read(depth + 1))
    if (major === 4) return items
    const fields: [string, CborItem][] = []
    for (let at = 0; at < items.length; at += 2) {
      const key = items[at]
      if (typeof key !== 'string' && (isExact || typeof key !== 'number')) throw refuse('a key is not text')
      fields.push([String(key), items[at + 1]!])
    }
    return Object.fromEntries(fields)
  }
  const item = read(0)
  reader.end()
  return item
}

const notCanonical = (problem: string): Refusal =>
  new Refusal('MALFORMED', `this is not deterministic CBOR: ${problem}`)

/** It refuses every other spelling, unless the bytes are trusted to be ours. */
export function decodeCanonical(bytes: Bytes, { isTrusted = false } = {}): CborItem {
  const item = decodeCbor(bytes, notCanonical, { isExact: true })
  if (!isTrusted && !equal(encodeCanonical(item), bytes)) throw notCanonical('it has another spelling')
  return item
}

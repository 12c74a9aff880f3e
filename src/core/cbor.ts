// Plain CBOR: definite lengths and no tags. What is hashed or signed is deterministic too (RFC 8949 §4.2.1).
// It is our own because no library bounds the depth and the number of items that a stranger's bytes may make.
import { Reader } from './binary.ts'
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

/** Every item is written here and then copied out, since a buffer of its own would cost more than encoding it. */
const SCRATCH = new Uint8Array(2 ** 16)
let output = SCRATCH
let written = 0

function reserve(length: number): void {
  if (written + length <= output.length) return
  const larger = new Uint8Array(2 * (written + length))
  larger.set(output)
  output = larger
}

function writeHead(major: number, argument: number | bigint): void {
  reserve(9)
  if (argument < 24) {
    output[written++] = (major << 5) | Number(argument)
    return
  }
  const power = argument < 2 ** 8 ? 0 : argument < 2 ** 16 ? 1 : argument < 2 ** 32 ? 2 : 3
  output[written++] = (major << 5) | (24 + power)
  let rest = argument
  for (let at = (1 << power) - 1; at >= 0; at--) {
    output[written + at] = typeof rest === 'bigint' ? Number(rest & 0xffn) : rest % 256
    rest = typeof rest === 'bigint' ? rest >> 8n : Math.floor(rest / 256)
  }
  written += 1 << power
}

function writeBytes(major: number, bytes: Bytes): void {
  writeHead(major, bytes.length)
  reserve(bytes.length)
  output.set(bytes, written)
  written += bytes.length
}

function writeText(text: string): void {
  const start = written
  writeHead(3, text.length)
  reserve(text.length)
  const [to, at] = [output, written]
  let bits = 0
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i)
    bits |= code
    to[at + i] = code
  }
  written = bits < 0x80 ? at + text.length : start
  if (bits >= 0x80) writeBytes(3, utf8(text))
}

/** The order that `sortedKeys` last found, for each first key and count. Records of one kind share their keys. */
const orders = new Map<string, { given: string[]; sorted: string[] }[]>()
const MAX_ORDERS = 256

function sortedKeys(given: string[]): string[] {
  const alike = orders.get(given[0]!) ?? []
  const known = alike[given.length]
  if (known?.given.every((key, i) => key === given[i])) return known.sorted
  const sorted = given
    .map((key) => ({ key, bytes: utf8(key) }))
    .sort((a, b) => a.bytes.length - b.bytes.length || compare(a.bytes, b.bytes))
    .map(({ key }) => key)
  if (given.length > 16 || given.some((key) => key.length > 32)) return sorted
  if (orders.size === MAX_ORDERS) orders.clear()
  alike[given.length] = { given, sorted }
  orders.set(given[0]!, alike)
  return sorted
}

function write(item: CborItem, isSorted: boolean): void {
  if (typeof item === 'string') writeText(item)
  else if (typeof item === 'number') writeHead(item < 0 ? 1 : 0, item < 0 ? -1 - item : item)
  else if (typeof item === 'bigint') writeHead(0, item)
  else if (typeof item === 'boolean' || item === null) writeHead(7, 20 + SIMPLE.indexOf(item))
  else if (Array.isArray(item)) {
    writeHead(4, item.length)
    for (const each of item) write(each, isSorted)
  } else if (item instanceof Uint8Array) writeBytes(2, item)
  else {
    const fields = item as Record<string, CborItem | undefined>
    const keys = Object.keys(fields).filter((key) => fields[key] !== undefined)
    writeHead(5, keys.length)
    for (const key of isSorted && keys.length > 1 ? sortedKeys(keys) : keys) {
      writeText(key)
      write(fields[key]!, isSorted)
    }
  }
}

function encode(item: CborItem, isSorted: boolean): Bytes {
  ;[output, written] = [SCRATCH, 0]
  write(item, isSorted)
  const bytes = output.slice(0, written)
  output = SCRATCH
  return bytes
}

export const encodeCanonical = (item: CborItem): Bytes => encode(item, true)

/** Map keys keep the order in which they were given. */
export const encodeCbor = (item: CborItem): Bytes => encode(item, false)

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

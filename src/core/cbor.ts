// Plain CBOR: definite lengths and no tags. What is hashed or signed is deterministic too (RFC 8949 §4.2.1).
// It is our own because no library bounds the depth and the number of items that a stranger's bytes may make.
import { Reader } from './binary.ts'
import { type Bytes, compare, copy, copyInto, equal, textOf, utf8 } from './bytes.ts'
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

/** Every item is written here first, since a buffer of its own would cost more than encoding it. */
const SCRATCH = new Uint8Array(2 ** 16)
const encoder = new TextEncoder()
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
  if (bytes.length > 32) output.set(bytes, written)
  else copyInto(output, written, bytes, 0, bytes.length)
  written += bytes.length
}

function writeText(text: string): void {
  const start = written
  // The head is written for ASCII, which nearly all text is.
  writeHead(3, text.length)
  reserve(text.length)
  const { read } = encoder.encodeInto(text, new Uint8Array(output.buffer, written, text.length))
  written = read === text.length ? written + read : start
  if (written === start) writeBytes(3, utf8(text))
}

/** A map's keys as they are given, and in the order in which they are written. */
interface Layout {
  given: string[]
  fields: { key: string; bytes: Bytes }[]
}

/** The latest layouts, by their first keys. Records of one kind share theirs, and sorting it again is slow. */
const layouts = new Map<string, Layout[]>()
const MAX_LAYOUTS = 256

function sortedFields(given: string[]): Layout['fields'] {
  const alike = layouts.get(given[0]!) ?? []
  for (const known of alike)
    if (known.given.length === given.length && known.given.every((key, i) => key === given[i]))
      return known.fields
  const fields = given
    .map((key) => ({ key, bytes: utf8(key) }))
    .sort((a, b) => a.bytes.length - b.bytes.length || compare(a.bytes, b.bytes))
  if (given.length > 16 || given.some((key) => key.length > 32)) return fields
  if (layouts.size === MAX_LAYOUTS) layouts.clear()
  layouts.set(given[0]!, [{ given, fields }, ...alike.slice(0, 15)])
  return fields
}

function writeMap(map: Record<string, CborItem | undefined>, isSorted: boolean): void {
  const keys = Object.keys(map)
  const fields = isSorted ? sortedFields(keys) : keys.map((key) => ({ key, bytes: utf8(key) }))
  writeHead(5, Object.values(map).filter((value) => value !== undefined).length)
  for (const { key, bytes } of fields) {
    const value = map[key]
    if (value === undefined) continue
    writeBytes(3, bytes)
    write(value, isSorted)
  }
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
  else writeMap(item as Record<string, CborItem | undefined>, isSorted)
}

function lend(item: CborItem, isSorted: boolean): Bytes {
  ;[output, written] = [SCRATCH, 0]
  write(item, isSorted)
  const bytes = output.subarray(0, written)
  output = SCRATCH
  return bytes
}

/** As `encodeCanonical`, for bytes that are used at once: the next encoding overwrites them. */
export const lendCanonical = (item: CborItem): Bytes => lend(item, true)

export const encodeCanonical = (item: CborItem): Bytes => lend(item, true).slice()

/** Map keys keep the order in which they were given. */
export const encodeCbor = (item: CborItem): Bytes => lend(item, false).slice()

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

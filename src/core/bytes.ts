import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js'
import { Refusal } from './refusal.ts'

export type Bytes = Uint8Array

const NodeBuffer = (globalThis as Partial<typeof globalThis>).Buffer
const encoder = new TextEncoder()
/** A leading U+FEFF is part of the text. */
const decoder = new TextDecoder('utf-8', { ignoreBOM: true })

export const NO_BYTES: Bytes = new Uint8Array(0)

/** V8 keeps arrays up to this size on its own heap, where they cost a fraction of what the encoder's do. */
const SMALL_BYTES = 64

export function utf8(text: string): Bytes {
  if (text.length > SMALL_BYTES) return encoder.encode(text)
  const bytes = new Uint8Array(text.length)
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i)
    if (code > 0x7f) return encoder.encode(text)
    bytes[i] = code
  }
  return bytes
}

export function textOf(bytes: Bytes): string {
  return decoder.decode(bytes)
}

export function toHex(bytes: Bytes): string {
  return NodeBuffer ? NodeBuffer.from(bytes).toString('hex') : bytesToHex(bytes)
}

const mapKeys = new WeakMap<Bytes, string>()

/** `toHex` for an id that keys several maps: it is spelled once, and they share the text. The id must not change. */
export function mapKey(id: Bytes): string {
  let key = mapKeys.get(id)
  if (key === undefined) {
    key = toHex(id)
    mapKeys.set(id, key)
  }
  return key
}

/** Reads hex as people paste it: either case, with or without `0x` or white space. Null if it is not hex. */
export function parseHex(text: string): Bytes | null {
  const digits = text.replace(/\s+/g, '').replace(/^0x/i, '')
  if (digits.length % 2 !== 0 || /[^0-9a-f]/i.test(digits)) return null
  return NodeBuffer ? new Uint8Array(NodeBuffer.from(digits, 'hex')) : hexToBytes(digits)
}

/** Bytes from hex. `what` names the value in a refusal. */
export function fromHex(text: string, what?: string, length?: number): Bytes
/** As `texts.map(fromHex)` calls it. */
export function fromHex(text: string, index: number, texts: readonly string[]): Bytes
export function fromHex(text: string, what: string | number = 'the value', length?: unknown): Bytes {
  if (typeof what === 'number') return fromHex(text, `item ${what}`)
  const bytes = parseHex(text)
  if (bytes && (length === undefined || bytes.length === length)) return bytes
  const expected = length === undefined ? 'pairs of hex digits' : `${Number(length) * 2} hex digits`
  throw new Refusal('BAD_HEX', `${what} must be ${expected}`)
}

export function toBase64Url(bytes: Bytes): string {
  if (NodeBuffer) return NodeBuffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64url')
  return toBase64(bytes).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '')
}

export function toBase64(bytes: Bytes): string {
  if (NodeBuffer) return NodeBuffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64')
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''))
}

/** Null if it is not base64. */
export function parseBase64(text: string): Bytes | null {
  if (/[^A-Za-z0-9+/]/.test(text.replace(/==?$/, '')) || text.replace(/==?$/, '').length % 4 === 1)
    return null
  if (NodeBuffer) return NodeBuffer.from(text, 'base64')
  return Uint8Array.from(atob(text.replace(/=+$/, '')), (letter) => letter.charCodeAt(0))
}

/** A copy that keeps no larger buffer alive. `Buffer.slice` would. */
export function copy(bytes: Bytes): Bytes {
  return new Uint8Array(bytes)
}

/** For a few dozen bytes, where `set` would need a view that costs more than the copy. */
export function copyInto(to: Bytes, toAt: number, from: Bytes, fromAt: number, length: number): void {
  for (let i = 0; i < length; i++) to[toAt + i] = from[fromAt + i]!
}

/** A copy of a few dozen bytes. */
export function piece(bytes: Bytes, at: number, length: number): Bytes {
  const copied = new Uint8Array(length)
  copyInto(copied, 0, bytes, at, length)
  return copied
}

export function concat(...parts: Bytes[]): Bytes {
  const whole = new Uint8Array(parts.reduce((length, part) => length + part.length, 0))
  let at = 0
  for (const part of parts) {
    whole.set(part, at)
    at += part.length
  }
  return whole
}

/** Unsigned lexicographic order. */
export function compare(a: Bytes, b: Bytes): number {
  const shared = Math.min(a.length, b.length)
  for (let i = 0; i < shared; i++) {
    if (a[i] !== b[i]) return a[i]! - b[i]!
  }
  return a.length - b.length
}

export function equal(a: Bytes, b: Bytes): boolean {
  if (a.length !== b.length) return false
  return (NodeBuffer && a.length > 256 ? NodeBuffer.compare(a, b) : compare(a, b)) === 0
}

export function isStrictlyAscending(list: readonly Bytes[]): boolean {
  return list.every((item, i) => i === 0 || compare(list[i - 1]!, item) < 0)
}

export function sortedUnique(list: readonly Bytes[]): Bytes[] {
  return list.toSorted(compare).filter((item, i, sorted) => i === 0 || !equal(sorted[i - 1]!, item))
}

export function leadingZeroBits(bytes: Bytes): number {
  for (let i = 0; i < bytes.length; i++) {
    if (bytes[i] !== 0) return i * 8 + Math.clz32(bytes[i]!) - 24
  }
  return bytes.length * 8
}

export function randomBytes(length: number): Bytes {
  return crypto.getRandomValues(new Uint8Array(length))
}

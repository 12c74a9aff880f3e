// Fields as people type them. One rule for each shape, so every tag takes plain names alike.
import { type Bytes, parseHex, toHex, utf8 } from '../core/bytes.ts'
import { sha256 } from '../core/hash.ts'
import { Refusal } from '../core/refusal.ts'
import type { FieldShape, Fields, FieldValue, Layout } from '../protocol/tags/fields.ts'
import { isUserTag, tagOf } from '../protocol/tags/table.ts'
import { printable } from '../runtime/printable.ts'

export type FieldInput = string | number | bigint | Bytes

/** `blobHash` as it is typed: `blob-hash`. */
export const dashed = (name: string): string => name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)

const wrong = (name: string, problem: string): Refusal =>
  new Refusal('BAD_FIELD', `${dashed(name)} ${problem}`)

/** `text:` makes the rest text, whatever it looks like. Text is composed (NFC), so that keyboards agree. */
const textBytes = (text: string): Bytes => utf8(text.replace(/^text:/, '').normalize('NFC'))

/** A 32-byte name: 64 hex digits as they are, or else the SHA-256 of the text. */
export function nameOf(text: string, field = 'the name'): Bytes {
  const trimmed = text.trim()
  if (/^(0x)?[0-9a-f]{64}$/i.test(trimmed)) return parseHex(trimmed)!
  // Hashing a hash that lost a digit would silently name something else.
  if (/^(0x[0-9a-f]+|[0-9a-f]{60,68})$/i.test(trimmed)) {
    throw wrong(
      field,
      `looks like hex, but has ${trimmed.replace(/^0x/i, '').length} digits and not 64; put text: before it if it is a name`,
    )
  }
  return sha256(textBytes(text))
}

function parseBytes(name: string, text: string): Bytes {
  if (!/^0x[0-9a-f]*$/i.test(text.trim())) return textBytes(text)
  const bytes = parseHex(text)
  if (!bytes) throw wrong(name, 'has an odd number of hex digits; put text: before it if it is text')
  return bytes
}

function parseField(name: string, shape: FieldShape, input: FieldInput): FieldValue {
  if (shape.kind === 'integer') {
    const text = String(input).trim()
    const value = /^[+-]?\d+$/.test(text) && !(input instanceof Uint8Array) ? BigInt(text) : null
    if (value === null || value < shape.min || value > shape.max) {
      throw wrong(name, `must be a whole number from ${shape.min} to ${shape.max}, not "${text}"`)
    }
    return shape.big ? value : Number(value)
  }
  if (shape.kind === 'fixed') {
    const bytes = input instanceof Uint8Array ? input : nameOf(String(input), name)
    if (bytes.length !== shape.length) throw wrong(name, `must be ${shape.length} bytes`)
    return bytes
  }
  const bytes = input instanceof Uint8Array ? input : parseBytes(name, String(input))
  if (bytes.length > shape.maxLength) {
    throw wrong(
      name,
      `is ${bytes.length} bytes, and may be ${shape.maxLength} at most; shorten it, or write its hash`,
    )
  }
  return bytes
}

export function parseFields(layout: Layout, inputs: Record<string, FieldInput | undefined>): Fields {
  const parsed = Object.entries(layout).map(([name, { shape }]) => {
    const input = inputs[name]
    if (input === undefined) throw wrong(name, 'is missing')
    return [name, parseField(name, shape, input)]
  })
  return Object.fromEntries(parsed)
}

/** The bytes as text, if they are UTF-8 with nothing unprintable but line breaks and tabs. */
export function asText(bytes: Bytes): string | null {
  const text = new TextDecoder('utf-8', { ignoreBOM: true }).decode(bytes)
  return /[\uFFFD\p{Cc}]/u.test(text.replace(/[\n\t]/g, '')) ? null : text
}

/** Free-form bytes for a person: quoted text, or hex. */
export function showBytes(bytes: Bytes): string {
  const text = asText(bytes)
  return text === null ? `0x${toHex(bytes)}` : printable(JSON.stringify(text))
}

/** Whether a field of this key's tag, in a record or a payload, holds bytes of the writer's choosing. */
export function isFreeForm(key: Bytes, name: string): boolean {
  const tag = tagOf(key)
  return (
    { ...tag?.address, ...(isUserTag(tag) && tag.body), ...tag?.value.record }[name]?.shape.kind === 'bytes'
  )
}

export function showField(key: Bytes, name: string, value: FieldValue): string {
  if (!(value instanceof Uint8Array)) return String(value)
  return isFreeForm(key, name) ? showBytes(value) : toHex(value)
}

/** For JSON: free-form bytes that are text come a second time, as `itemText` beside `item`. */
export function withText(key: Bytes, fields: object): object {
  const texts = Object.entries(fields).flatMap(([name, value]) =>
    isFreeForm(key, name) ? [[`${name}Text`, asText(value as Bytes)]] : [],
  )
  return { ...fields, ...Object.fromEntries(texts) }
}

import { Decoder, Encoder } from 'cbor-x'
import type { Bytes } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'

const PLAIN = { useRecords: false, mapsAsObjects: true, tagUint8Array: false, variableMapSize: true }
const encoder = new Encoder(PLAIN)
const decoder = new Decoder(PLAIN)

const MAX_ITEMS = 32_768

const malformed = (problem: string): Refusal => new Refusal('MESSAGE_MALFORMED', `the message ${problem}`)

/**
 * cbor-x runs tags, which can build any object, and trusts lengths and nesting. So a stranger's bytes are
 * first walked, and only definite, untagged, shallow CBOR of a bounded number of items passes.
 */
function checkPlain(bytes: Bytes): void {
  let at = 0
  let items = 0
  function item(depth: number): void {
    if (at >= bytes.length) throw malformed('ends early')
    if (depth > 6 || ++items > MAX_ITEMS) throw malformed('is nested too deeply or has too many items')
    const major = bytes[at]! >> 5
    const short = bytes[at++]! & 31
    const isPlainSimple = (short >= 20 && short <= 22) || short === 27
    if (short > 27 || major === 6 || (major === 7 && !isPlainSimple)) throw malformed('is not plain CBOR')
    let argument = short < 24 ? short : 0
    for (let left = short < 24 ? 0 : 1 << (short - 24); left > 0; left--)
      argument = argument * 256 + (bytes[at++] ?? 0)
    if (major === 2 || major === 3) at += argument
    const children = major === 4 ? argument : major === 5 ? 2 * argument : 0
    for (let i = 0; i < children; i++) item(depth + 1)
  }
  item(0)
  if (at !== bytes.length) throw malformed('has the wrong length')
}

export function encodeCbor(value: unknown): Bytes {
  return encoder.encode(value)
}

export function decodeCbor(bytes: Bytes): unknown {
  checkPlain(bytes)
  try {
    return decoder.decode(bytes)
  } catch {
    throw malformed('has a map key that is not text')
  }
}

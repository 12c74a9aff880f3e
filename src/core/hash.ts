import { type Bytes, concat } from './bytes.ts'
import { hashing } from './crypto/select.ts'

const scratch = new Uint8Array(4096)
/** One view of `scratch` for each length seen: making a view costs a fifth of a short hash. */
const views: Bytes[] = []

/** SHA-256 of an ASCII label followed by `parts`, with no lengths between them. */
export function H(label: string, ...parts: Bytes[]): Bytes {
  let length = label.length
  for (const part of parts) length += part.length
  if (length > scratch.length) {
    return hashing.current.hash(
      concat(
        Uint8Array.from(label, (letter) => letter.charCodeAt(0)),
        ...parts,
      ),
    )
  }
  let at = 0
  for (; at < label.length; at++) scratch[at] = label.charCodeAt(at)
  for (const part of parts) {
    scratch.set(part, at)
    at += part.length
  }
  views[length] ??= scratch.subarray(0, length)
  return hashing.current.hash(views[length]!)
}

export function sha256(data: Bytes): Bytes {
  return hashing.current.hash(data)
}

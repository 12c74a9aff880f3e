// Signed notes (c2sp.org/signed-note): lines of text, a blank line, and a line for each signature. Ours are Ed25519.
import { type Bytes, concat, equal, parseBase64, toBase64, utf8 } from './bytes.ts'
import { sha256 } from './hash.ts'

const ED25519 = 0x01
const KEY_ID_BYTES = 4
const SIGNATURE_BYTES = 64

export interface NoteSigner {
  name: string
  publicKey: Bytes
  /** The kind of signature, if it is not plain Ed25519 over the text. */
  type?: number
}

export interface Note {
  /** What is signed. It ends with a newline. */
  text: string
  /** Each stamp is a key id and then a signature. */
  lines: { name: string; stamp: Bytes }[]
}

export const keyIdOf = ({ name, publicKey, type = ED25519 }: NoteSigner): Bytes =>
  sha256(concat(utf8(`${name}\n`), Uint8Array.of(type), publicKey)).subarray(0, KEY_ID_BYTES)

export const formatLine = (signer: NoteSigner, signature: Bytes): string =>
  `\u2014 ${signer.name} ${toBase64(concat(keyIdOf(signer), signature))}\n`

export function formatNote(text: string, signed: readonly (NoteSigner & { signature: Bytes })[]): string {
  return `${text}\n${signed.map((each) => formatLine(each, each.signature)).join('')}`
}

/** Null unless it has the form of a note. No signature is checked. */
export function parseNote(note: string): Note | null {
  const end = note.lastIndexOf('\n\n') + 1
  if (end === 0 || !note.endsWith('\n')) return null
  const lines: Note['lines'] = []
  for (const line of note.slice(end + 1, -1).split('\n')) {
    // The dash is escaped, since a page may decode its script as something other than UTF-8.
    const [, name, encoded] = /^\u2014 ([^\s+]+) (\S+)$/.exec(line) ?? []
    const stamp = encoded === undefined ? null : parseBase64(encoded)
    if (!stamp || toBase64(stamp) !== encoded) return null
    lines.push({ name: name!, stamp })
  }
  return { text: note.slice(0, end), lines }
}

/** The signature in a line, or null if the line is not this signer's. It is not checked. */
export function signatureIn({ name, stamp }: Note['lines'][number], signer: NoteSigner): Bytes | null {
  const isTheirs = name === signer.name && equal(stamp.subarray(0, KEY_ID_BYTES), keyIdOf(signer))
  return isTheirs && stamp.length === KEY_ID_BYTES + SIGNATURE_BYTES ? stamp.subarray(KEY_ID_BYTES) : null
}

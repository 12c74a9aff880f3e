// A log's head as a signed note (c2sp.org/tlog-checkpoint), and what witnesses add to it (c2sp.org/tlog-cosignature).
// It has nothing to do with the chain's checkpoints.
import { type Bytes, concat, equal, parseBase64, toBase64, utf8 } from '../../../core/bytes.ts'
import { signatures } from '../../../core/crypto/select.ts'
import type { LogHead } from '../../../core/log-tree.ts'
import { formatLine, keyIdOf, type Note, parseNote } from '../../../core/note.ts'
import { Refusal } from '../../../core/refusal.ts'
import { KEY_TYPES, type SigningKey, type VerifierKey } from './keys.ts'

/** Room for the 16 signatures that every verifier must take, were they all post-quantum. */
export const MAX_NOTE_BYTES = 128 * 1024
const MAX_SIGNATURES = 100
const TIME_BYTES = 8

export interface LogCheckpoint extends LogHead, Note {
  /** The log's name. */
  origin: string
  /** All of it, as it came. */
  note: string
}

/** Null unless it is a decimal with no leading zero, that a number holds exactly. */
export const parseSize = (text = ''): number | null =>
  /^(0|[1-9]\d*)$/.test(text) && Number.isSafeInteger(Number(text)) ? Number(text) : null

export function parseHash(text = ''): Bytes | null {
  const hash = text.length === 44 ? parseBase64(text) : null
  return hash?.length === 32 && toBase64(hash) === text ? hash : null
}

const malformed = (problem: string): Refusal =>
  new Refusal('BAD_CHECKPOINT', `the log's checkpoint is malformed: ${problem}`)

/** No signature is checked. One that does not even decode is left out, as an unknown signer's would be. */
export function readCheckpoint(note: string): LogCheckpoint {
  if (note.length > MAX_NOTE_BYTES) throw malformed(`it is over ${MAX_NOTE_BYTES} bytes`)
  // biome-ignore lint/suspicious/noControlCharactersInRegex: the format forbids these.
  if (/[\0-\t\v-\x1f]/.test(note) || !note.isWellFormed()) throw malformed('it has a control character')
  const end = note.lastIndexOf('\n\n') + 1
  const [text, signed] = [note.slice(0, end), note.slice(end + 1, -1).split('\n')]
  if (end === 0 || !note.endsWith('\n')) throw malformed('it is not text, a blank line and signatures')
  if (signed.length > MAX_SIGNATURES) throw malformed(`it has over ${MAX_SIGNATURES} signatures`)
  if (!signed.every((line) => /^\u2014 [^\s+]+ \S+$/.test(line))) throw malformed('a signature line is wrong')
  const [origin, sizeLine, rootLine] = text.split('\n')
  const [size, root] = [parseSize(sizeLine), parseHash(rootLine)]
  if (!origin || size === null || !root || text.includes('\n\n'))
    throw malformed('its lines are not an origin, a size and a root')
  const lines = signed.flatMap((line) => parseNote(`\n\n${line}\n`)?.lines ?? [])
  return { origin, size, root, text, lines, note }
}

export function signCheckpoint(key: SigningKey, { size, root }: LogHead): string {
  const text = `${key.name}\n${size}\n${toBase64(root)}\n`
  return `${text}\n${formatLine(key, key.sign(utf8(text)))}`
}

const cosignedText = (text: string, time: Bytes): Bytes =>
  utf8(`cosignature/v1\ntime ${secondsIn(time)}\n${text}`)

const secondsIn = (time: Bytes): bigint => time.reduce((sum, byte) => (sum << 8n) | BigInt(byte), 0n)

/** A line to add to the checkpoint. */
export function cosign(key: SigningKey, text: string, nowMs: number): string {
  const time = new Uint8Array(TIME_BYTES)
  new DataView(time.buffer).setBigUint64(0, BigInt(Math.max(1, Math.floor(nowMs / 1000))))
  return formatLine(key, concat(time, key.sign(cosignedText(text, time))))
}

export interface Signed {
  key: VerifierKey
  line: string
  /** When a witness signed. It is 0 for a log. */
  seconds: number
}

/** This key's signature or cosignature, or null if the note has none. A false one spoils the whole note. */
export function signedBy({ text, lines }: Note, key: VerifierKey): Signed | null {
  const id = keyIdOf(key)
  const line = lines.find(({ name, stamp }) => name === key.name && equal(stamp.subarray(0, id.length), id))
  if (!line) return null
  const signed = line.stamp.subarray(id.length)
  const time = signed.subarray(0, key.type === KEY_TYPES.log ? 0 : TIME_BYTES)
  const signature = signed.subarray(time.length)
  const message = key.type === KEY_TYPES.log ? utf8(text) : cosignedText(text, time)
  if (signature.length !== 64 || !signatures.current.verify([{ ...key, message, signature }])[0])
    throw new Refusal('BAD_SIGNATURE', `the checkpoint has an invalid signature in the name of ${key.name}`)
  return { key, line: formatLine(key, signed), seconds: Number(secondsIn(time)) }
}

export const signaturesIn = (note: Note, keys: readonly VerifierKey[]): Signed[] =>
  keys.flatMap((key) => signedBy(note, key) ?? [])

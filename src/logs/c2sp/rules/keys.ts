// Verifier keys (c2sp.org/signed-note): a public key with its name and its kind, as one word that can be pasted.
import { type Bytes, concat, equal, parseBase64, toBase64, toHex } from '../../../core/bytes.ts'
import type { Signer } from '../../../core/crypto/backend.ts'
import { signatures } from '../../../core/crypto/select.ts'
import { sha256 } from '../../../core/hash.ts'
import { keyIdOf, type NoteSigner } from '../../../core/note.ts'
import { Refusal } from '../../../core/refusal.ts'

/** Both are Ed25519. A log signs a checkpoint's text, and a witness signs it with the time. */
export const KEY_TYPES = { log: 0x01, witness: 0x04 } as const
export type Role = keyof typeof KEY_TYPES

export type VerifierKey = Required<NoteSigner>
export type SigningKey = VerifierKey & Pick<Signer, 'sign'>

const MAX_NAME_LENGTH = 255

export function parseKeyName(text: string): string {
  if (/^[^\s\p{Cc}\p{Cs}+]+$/u.test(text) && text.length <= MAX_NAME_LENGTH) return text
  const rule = `up to ${MAX_NAME_LENGTH} characters with no space or "+"`
  throw new Refusal('BAD_VALUE', `must be ${rule}, such as log.example.org/agents`)
}

/** Without a name, a key is named after its own hash, which no other key shares. */
export function signingKey(role: Role, seed: Bytes, name: string | null): SigningKey {
  const signer = signatures.current.signer(seed)
  const { publicKey } = signer
  return {
    name: name ?? `joindag/${role}/${toHex(sha256(publicKey)).slice(0, 32)}`,
    type: KEY_TYPES[role],
    publicKey,
    sign: (message) => signer.sign(message),
  }
}

export const formatKey = (key: VerifierKey): string =>
  `${key.name}+${toHex(keyIdOf(key))}+${toBase64(concat(Uint8Array.of(key.type), key.publicKey))}`

export function parseKey(role: Role, text: string): VerifierKey {
  const refuse = (problem: string): Refusal => new Refusal('BAD_VKEY', `"${text.slice(0, 80)}" ${problem}`)
  const [, name, id, encoded = ''] = /^([^\s+]+)\+([\da-fA-F]{8})\+(\S+)$/.exec(text) ?? []
  const bytes = parseBase64(encoded)
  if (!name || !bytes) throw refuse('is not a verifier key, which has the form NAME+ID+KEY')
  if (bytes[0] !== KEY_TYPES[role] || bytes.length !== 33) {
    const other = Object.entries(KEY_TYPES).find(([, type]) => type === bytes[0] && bytes.length === 33)
    throw refuse(other ? `is a ${other[0]}'s key, not a ${role}'s` : 'is not a whole Ed25519 key')
  }
  const key = { name, type: KEY_TYPES[role], publicKey: bytes.subarray(1) }
  if (toHex(keyIdOf(key)) !== id!.toLowerCase()) throw refuse('does not match its own id; copy it again')
  return key
}

export const isSameKey = (a: VerifierKey, b: VerifierKey): boolean => equal(a.publicKey, b.publicKey)

/** `VKEY`, or `VKEY=MORE`. The key's own base64 has no padding. */
export function parseKeyWith(role: Role, text: string): [VerifierKey, more: string | undefined] {
  const [, key = text, more] = /^([^+]+\+\w+\+[^=]+)=(.*)$/.exec(text) ?? []
  return [parseKey(role, key), more]
}

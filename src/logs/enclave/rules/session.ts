// Read tokens, and the keys and ciphertexts that go with them (E9).
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js'
import { hkdf } from '@noble/hashes/hkdf.js'
import { sha256 as nobleSha256 } from '@noble/hashes/sha2.js'
import {
  type Bytes,
  concat,
  fromHex,
  parseBase64,
  randomBytes,
  textOf,
  toBase64,
  toHex,
  utf8,
} from '../../../core/bytes.ts'
import { curve, liftX, scalars, taggedHash } from '../../../core/crypto/secp256k1.ts'
import { H } from '../../../core/hash.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { CLOCK_SKEW_MS } from './commit.ts'
import { EncError } from './errors.ts'
import { type Identity, sign } from './identity.ts'

export const MAX_SESSION_MS = 7_200_000
const NONCE_BYTES = 24
const TAG_BYTES = 16

export interface SessionKeys {
  query: Bytes
  response: Bytes
}

const scalarOf = (bytes: Bytes): bigint => scalars.create(BigInt(`0x${toHex(bytes)}`))
const xOf = (point: Bytes): Bytes => point.subarray(1)

function keyFor(label: string, shared: Bytes): Bytes {
  return hkdf(nobleSha256, xOf(shared), undefined, utf8(label), 32)
}

const keysFrom = (shared: Bytes): SessionKeys => ({
  query: keyFor('enc:query', shared),
  response: keyFor('enc:response', shared),
})

/** The same for a sequencer and a recipient, each with its own secret and the other's public key. */
export function pushKey(own: Identity, other: Hex): Bytes {
  return keyFor('enc:push', curve.current.multiply(own.secret, liftX(fromHex(other))))
}

/** The tweak makes a session's key differ for each node and enclave. */
const tweakOf = (sessionPub: Hex, sequencer: Hex, enclave: Hex): bigint =>
  scalarOf(H('', fromHex(sessionPub + sequencer + enclave)))

const tokenHash = (expiry: Hex): Bytes => H('enc:session:', fromHex(expiry))

export interface Session extends SessionKeys {
  token: Hex
  sessionPub: Hex
  expiresMs: number
}

/** A reader's side. The token holds a signature's R, and the signature's s is the session's secret. */
export function openSession(reader: Identity, sequencer: Hex, enclave: Hex, untilMs: number): Session {
  const seconds = Math.floor(untilMs / 1000)
  const expiry = seconds.toString(16).padStart(8, '0')
  const signature = fromHex(sign(reader, tokenHash(expiry)))
  const point = curve.current.multiply(signature.subarray(32))
  const sessionPub = toHex(xOf(point))
  const s = scalarOf(signature.subarray(32))
  const secret = scalars.add(point[0] === 3 ? scalars.neg(s) : s, tweakOf(sessionPub, sequencer, enclave))
  const shared = curve.current.multiply(scalars.toBytes(secret), liftX(fromHex(sequencer)))
  return {
    ...keysFrom(shared),
    token: toHex(signature.subarray(0, 32)) + sessionPub + expiry,
    sessionPub,
    expiresMs: seconds * 1000,
  }
}

/** A node's side. */
export function sessionKeys(sequencer: Identity, enclave: Hex, sessionPub: Hex): SessionKeys {
  const { add, multiply, isPublicKey } = curve.current
  const tweak = scalars.toBytes(tweakOf(sessionPub, sequencer.publicKey, enclave))
  const signer = isPublicKey(fromHex(sessionPub)) && add(liftX(fromHex(sessionPub)), multiply(tweak))
  if (!signer) throw new EncError('INVALID_SESSION', '"session_pub" is not a public key')
  return keysFrom(multiply(sequencer.secret, signer))
}

export function checkTokenTime(token: Hex, nowMs: number): number {
  const expiresMs = 1000 * Number.parseInt(token.slice(128), 16)
  if (expiresMs <= nowMs - CLOCK_SKEW_MS)
    throw new EncError('SESSION_EXPIRED', 'the session has expired; make a new token')
  if (expiresMs > nowMs + MAX_SESSION_MS + CLOCK_SKEW_MS)
    throw new EncError('INVALID_SESSION', 'a session may last two hours at most')
  return expiresMs
}

/** Checks that only `from` can know the secret of `sessionPub`. Anyone can make the token: the proof is that the request decrypts. */
export function checkTokenKey(token: Hex, from: Hex, sessionPub: Hex): void {
  const { add, multiply, isPublicKey } = curve.current
  const [r, key] = [fromHex(token.slice(0, 64)), fromHex(from)]
  const digest = taggedHash('BIP0340/challenge', r, key, tokenHash(token.slice(128)))
  const challenge = scalars.toBytes(scalarOf(digest))
  const expected = isPublicKey(r) && isPublicKey(key) && add(liftX(r), multiply(challenge, liftX(key)))
  if (!expected || toHex(xOf(expected)) !== sessionPub || token.slice(64, 128) !== sessionPub)
    throw new EncError('INVALID_SESSION', 'the token is not one of "from" for this "session_pub" (E9)')
}

export function encrypt(key: Bytes, value: unknown): string {
  const nonce = randomBytes(NONCE_BYTES)
  return toBase64(concat(nonce, xchacha20poly1305(key, nonce).encrypt(utf8(JSON.stringify(value)))))
}

export function decrypt(key: Bytes, base64: string): string {
  const refuse = (problem: string): EncError => new EncError('DECRYPT_FAILED', `"content" ${problem}`)
  const wire = parseBase64(base64)
  if (!wire || wire.length < NONCE_BYTES + TAG_BYTES)
    throw refuse(`must be base64 of at least ${NONCE_BYTES + TAG_BYTES} bytes`)
  try {
    return textOf(xchacha20poly1305(key, wire.subarray(0, NONCE_BYTES)).decrypt(wire.subarray(NONCE_BYTES)))
  } catch {
    throw refuse('does not decrypt; was its key made for this sequencer and enclave?')
  }
}

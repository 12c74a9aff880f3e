import { ed25519 } from '@noble/curves/ed25519.js'
import { bytesToNumberLE } from '@noble/curves/utils.js'
import { sha256, sha512 } from '@noble/hashes/sha2.js'
import { type Bytes, concat } from '../bytes.ts'
import type { HashBackend, SignatureBackend, SignatureCheck } from './backend.ts'
import { scalarHashBackend } from './scalar-hash.ts'

const { Point } = ed25519
const L = Point.Fn.ORDER

export const nobleHash: HashBackend = scalarHashBackend('noble', (data, output, offset) => {
  output.set(sha256(data), offset)
})

function strictPoint(encoded: Bytes): InstanceType<typeof Point> | null {
  try {
    const point = Point.fromBytes(encoded, false)
    return point.isSmallOrder() ? null : point
  } catch {
    return null // noble throws for bytes that are not a canonical point.
  }
}

/** Whether any signature under this key could be valid (J8). */
export const isUsableKey = (publicKey: Bytes): boolean => strictPoint(publicKey) !== null

/** noble's own `verify` multiplies by the cofactor, so it accepts signatures that J8 refuses. */
function verifyCofactorless({ publicKey, message, signature }: SignatureCheck): boolean {
  const encodedR = signature.subarray(0, 32)
  const S = bytesToNumberLE(signature.subarray(32))
  const A = strictPoint(publicKey)
  const R = strictPoint(encodedR)
  if (!A || !R || S >= L) return false
  const k = bytesToNumberLE(sha512(concat(encodedR, publicKey, message))) % L
  return Point.BASE.multiplyUnsafe(S).equals(R.add(A.multiplyUnsafe(k)))
}

export const nobleSignatures: SignatureBackend = {
  name: 'noble',
  signer: (seed) => ({
    publicKey: ed25519.getPublicKey(seed),
    sign: (message) => ed25519.sign(message, seed),
  }),
  verify: (checks) => checks.map(verifyCofactorless),
}

import { type Bytes, fromHex, randomBytes, toHex } from '../../../core/bytes.ts'
import { curve, scalars } from '../../../core/crypto/secp256k1.ts'
import { Refusal } from '../../../core/refusal.ts'
import type { Hex } from '../../../runtime/shapes.ts'

/** A secp256k1 key: a user's or a sequencer's. */
export interface Identity {
  readonly secret: Bytes
  readonly publicKey: Hex
}

/** From a secret of 32 bytes, or a new one. */
export function createIdentity(given: Bytes | string = randomBytes(32)): Identity {
  const secret = typeof given === 'string' ? fromHex(given, 'a secret key', 32) : given
  if (secret.length !== 32 || !scalars.isValidNot0(BigInt(`0x${toHex(secret)}`)))
    throw new Refusal(
      'BAD_KEY',
      'a secret key must be 32 bytes, and a number from 1 to the order of secp256k1',
    )
  return { secret, publicKey: toHex(curve.current.multiply(secret).subarray(1)) }
}

/** BIP-340 with no auxiliary randomness (E2). */
export function sign({ secret }: Identity, hash: Bytes): Hex {
  return toHex(curve.current.sign(hash, secret))
}

/** A hash, and what claims to be the signature of it by `from`. */
export type Signed = Record<'from' | 'hash' | 'sig', Hex>

export const isSigned = ({ from, hash, sig }: Signed): boolean => isSignedBy(from, fromHex(hash), sig)

export function isSignedBy(publicKey: Hex, hash: Bytes, signature: Hex): boolean {
  return curve.current.verify(fromHex(signature), hash, fromHex(publicKey))
}

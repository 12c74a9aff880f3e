import { schnorr, secp256k1 } from '@noble/curves/secp256k1.js'
import { bytesToNumberBE } from '@noble/curves/utils.js'
import { type Bytes, concat } from '../bytes.ts'
import { loadOptional } from './optional.ts'
import { Choice } from './select.ts'

/**
 * BIP-340 signatures, and the point arithmetic around them. A public key is an x coordinate, a point is 33
 * compressed bytes, and a scalar is 32 big-endian bytes from 1 to n - 1.
 */
export interface CurveBackend {
  readonly name: string
  isPublicKey(key: Bytes): boolean
  /** The auxiliary randomness is zero unless it is given, so that a signature is the same each time. */
  sign(message: Bytes, secret: Bytes, auxiliary?: Bytes): Bytes
  verify(signature: Bytes, message: Bytes, publicKey: Bytes): boolean
  /** The scalar times the point, or times the generator. */
  multiply(scalar: Bytes, point?: Bytes): Bytes
  /** Null is the point at infinity. */
  add(a: Bytes, b: Bytes): Bytes | null
}

const ZEROS = new Uint8Array(32)
const { Point } = secp256k1

/** BIP-340's lift_x: the point with this x and an even y. */
export const liftX = (key: Bytes): Bytes => concat(Uint8Array.of(2), key)

const noble: CurveBackend = {
  name: 'noble',
  isPublicKey: (key) => secp256k1.utils.isValidPublicKey(liftX(key), true),
  sign: (message, secret, auxiliary = ZEROS) => schnorr.sign(message, secret, auxiliary),
  verify: (signature, message, publicKey) => schnorr.verify(signature, message, publicKey),
  multiply: (scalar, point) =>
    (point ? Point.fromBytes(point) : Point.BASE).multiply(bytesToNumberBE(scalar)).toBytes(true),
  add(a, b) {
    const sum = Point.fromBytes(a).add(Point.fromBytes(b))
    return sum.is0() ? null : sum.toBytes(true)
  },
}

interface Libsecp {
  isXOnlyPoint(key: Bytes): boolean
  signSchnorr(message: Bytes, secret: Bytes, auxiliary: Bytes): Bytes
  verifySchnorr(message: Bytes, key: Bytes, signature: Bytes): boolean
  pointFromScalar(scalar: Bytes, compressed: true): Bytes
  pointMultiply(point: Bytes, scalar: Bytes, compressed: true): Bytes
  pointAdd(a: Bytes, b: Bytes, compressed: true): Bytes | null
}

/** libsecp256k1 as WebAssembly. It takes only messages of 32 bytes. */
function libsecp(): CurveBackend | null {
  const library = loadOptional<Libsecp>('tiny-secp256k1')
  if (!library) return null
  return {
    name: 'libsecp256k1',
    isPublicKey: (key) => library.isXOnlyPoint(key),
    sign: (message, secret, auxiliary = ZEROS) =>
      message.length === 32
        ? library.signSchnorr(message, secret, auxiliary)
        : noble.sign(message, secret, auxiliary),
    verify(signature, message, publicKey) {
      if (message.length !== 32) return noble.verify(signature, message, publicKey)
      try {
        return library.verifySchnorr(message, publicKey, signature)
      } catch (error) {
        if (error instanceof TypeError) return false // It throws for a key off the curve, or a number too large.
        throw error
      }
    },
    multiply: (scalar, point) =>
      point ? library.pointMultiply(point, scalar, true) : library.pointFromScalar(scalar, true),
    add: (a, b) => library.pointAdd(a, b, true),
  }
}

export const curve: Choice<CurveBackend> = new Choice('JOINDAG_CURVE_BACKEND', {
  libsecp256k1: libsecp,
  noble: () => noble,
})

/** Arithmetic modulo the group's order. */
export const scalars = Point.Fn
export const { taggedHash } = schnorr.utils

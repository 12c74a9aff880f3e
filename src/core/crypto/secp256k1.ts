import { schnorr, secp256k1 } from '@noble/curves/secp256k1.js'
import { bytesToNumberBE } from '@noble/curves/utils.js'
import { type Bytes, concat, utf8 } from '../bytes.ts'
import { sha256 } from '../hash.ts'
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
  /** Gives what `sign` gives with no auxiliary randomness. It is slower to start, and may then be quicker. */
  signer(secret: Bytes): (message: Bytes) => Bytes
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
  signer: (secret) => (message) => noble.sign(message, secret),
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
  privateAdd(a: Bytes, b: Bytes): Bytes
  privateNegate(scalar: Bytes): Bytes
}

/** BIP-340's hash with that tag, on the fastest back end. */
function hashTagged(tag: string): (...parts: Bytes[]) => Bytes {
  const prefix = sha256(utf8(`BIP0340/${tag}`))
  return (...parts) => sha256(concat(prefix, prefix, ...parts))
}

/**
 * BIP-340's default signing, in its own letters. The library's own derives the public key again for each signature,
 * which doubles its cost. All arithmetic on secrets stays in the library, where it takes constant time. The library
 * cannot multiply scalars, so e⋅d is a sum of multiples of d, chosen by the hex digits of e, which is public.
 */
function libsecpSigner(library: Libsecp, secret: Bytes): (message: Bytes) => Bytes {
  function withEvenY(scalar: Bytes): [scalar: Bytes, x: Bytes] {
    const point = library.pointFromScalar(scalar, true)
    return [point[0] === 2 ? scalar : library.privateNegate(scalar), point.slice(1)]
  }
  const [hashAux, hashNonce, hashChallenge] = [
    hashTagged('aux'),
    hashTagged('nonce'),
    hashTagged('challenge'),
  ]
  const [d, P] = withEvenY(secret)
  const t = hashAux(ZEROS).map((byte, i) => byte ^ d[i]!)
  // multiples[place][digit] is digit ⋅ 16^place ⋅ d. With a byte for a digit, missing the cache costs more than it saves.
  const multiples: Bytes[][] = []
  for (let unit = d; multiples.length < 64; unit = multiples.at(-1)![16]!) {
    const row = [ZEROS, unit]
    while (row.length <= 16) row.push(library.privateAdd(row.at(-1)!, unit))
    multiples.push(row)
  }
  return (message) => {
    // The library throws if the nonce is not below n, or a sum is 0. The chance of either is under 2^-120.
    const [k, R] = withEvenY(hashNonce(t, P, message))
    const e = hashChallenge(R, P, message)
    let s = k
    for (let place = 0; place < 64; place++) {
      const digit = (e[31 - (place >> 1)]! >> (4 * (place & 1))) & 15
      s = library.privateAdd(s, multiples[place]![digit]!)
    }
    return concat(R, s)
  }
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
    signer: (secret) => libsecpSigner(library, secret),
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

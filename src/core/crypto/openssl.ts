import { ED25519_TORSION_SUBGROUP } from '@noble/curves/ed25519.js'
import { type Bytes, compare, concat, copy, equal, fromHex } from '../bytes.ts'
import type { HashBackend, SignatureBackend } from './backend.ts'
import { scalarHashBackend } from './scalar-hash.ts'

// Not an import, so that this file also loads in a browser.
const nodeCrypto = globalThis.process?.getBuiltinModule?.('node:crypto')

export function opensslHash(): HashBackend | null {
  if (!nodeCrypto) return null
  return scalarHashBackend('openssl', (data, output, offset) => {
    // A string result costs a third of what a Buffer does.
    const digest = nodeCrypto.hash('sha256', data, 'binary')
    for (let i = 0; i < 32; i++) output[offset + i] = digest.charCodeAt(i)
  })
}

/** A point's y coordinate, big-endian so that it compares as a number. */
function yOf(point: Bytes): Bytes {
  const y = copy(point).reverse()
  y[0] = y[0]! & 0x7f
  return y
}

const FIELD_PRIME = fromHex(`7f${'ff'.repeat(30)}ed`)
const SMALL_ORDER_YS = ED25519_TORSION_SUBGROUP.map((point) => yOf(fromHex(point)))
const PKCS8_PREFIX = fromHex('302e020100300506032b657004220420')

/** OpenSSL checks S and the cofactorless equation, but lets these points through. */
function isStrictPoint(point: Bytes): boolean {
  const y = yOf(point)
  return compare(y, FIELD_PRIME) < 0 && !SMALL_ORDER_YS.some((small) => equal(small, y))
}

export function opensslSignatures(): SignatureBackend | null {
  if (!nodeCrypto) return null
  const { Buffer } = globalThis
  return {
    name: 'openssl',
    signer(seed) {
      const der = Buffer.from(concat(PKCS8_PREFIX, seed))
      const key = nodeCrypto.createPrivateKey({ key: der, format: 'der', type: 'pkcs8' })
      return {
        publicKey: copy(Buffer.from(key.export({ format: 'jwk' }).x!, 'base64url')),
        sign: (message) => copy(nodeCrypto.sign(null, message, key)),
      }
    },
    verify: (checks) =>
      checks.map(({ publicKey, message, signature }) => {
        if (!isStrictPoint(publicKey) || !isStrictPoint(signature.subarray(0, 32))) return false
        const key = { kty: 'OKP', crv: 'Ed25519', x: Buffer.from(publicKey).toString('base64url') }
        return nodeCrypto.verify(null, message, { key, format: 'jwk' }, signature)
      }),
  }
}

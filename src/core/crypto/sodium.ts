import type { Bytes } from '../bytes.ts'
import type { SignatureBackend } from './backend.ts'
import { loadOptional } from './optional.ts'

interface Sodium {
  crypto_sign_seed_keypair(publicKey: Bytes, secretKey: Bytes, seed: Bytes): void
  crypto_sign_detached(signature: Bytes, message: Bytes, secretKey: Bytes): void
  crypto_sign_verify_detached(signature: Bytes, message: Bytes, publicKey: Bytes): boolean
}

/** libsodium follows J8 as it is. */
export function sodiumSignatures(): SignatureBackend | null {
  const sodium = loadOptional<Sodium>('sodium-native')
  if (!sodium) return null
  return {
    name: 'sodium',
    signer(seed) {
      const publicKey = new Uint8Array(32)
      const secretKey = new Uint8Array(64)
      sodium.crypto_sign_seed_keypair(publicKey, secretKey, seed)
      return {
        publicKey,
        sign(message) {
          const signature = new Uint8Array(64)
          sodium.crypto_sign_detached(signature, message, secretKey)
          return signature
        },
      }
    },
    verify: (checks) =>
      checks.map((check) =>
        sodium.crypto_sign_verify_detached(check.signature, check.message, check.publicKey),
      ),
  }
}

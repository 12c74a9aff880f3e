// ENC's wire format is JSON, so its hashes, keys and signatures stay lower-case hex throughout.
import * as z from 'zod'
import { fromHex } from '../../../core/bytes.ts'
import { curve } from '../../../core/crypto/secp256k1.ts'
import { Hex32 } from '../../../runtime/shapes.ts'

export const PublicKey = Hex32.refine(
  (key) => !/^[0-9a-f]{64}$/.test(key) || curve.current.isPublicKey(fromHex(key)),
  'must be a secp256k1 public key',
)

export const Bitmask = z
  .string('must be a hex string that starts with 0x')
  .regex(/^0x[0-9a-fA-F]{1,64}$/, 'must be a hex string that starts with 0x')
  .transform(BigInt)

export const formatBitmask = (mask: bigint): string => `0x${mask.toString(16)}`

/** The entries of a JSON object. Unlike `z.record`, it keeps a key named `__proto__`. */
export function entriesOf<T>(value: z.ZodType<T>): z.ZodType<Map<string, T>> {
  const isObject = (given: unknown): given is object =>
    typeof given === 'object' && given !== null && !Array.isArray(given)
  return z.preprocess(
    (given) => (isObject(given) ? new Map(Object.entries(given)) : null),
    z.map(z.string(), value, 'must be an object'),
  )
}

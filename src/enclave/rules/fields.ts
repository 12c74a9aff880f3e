// ENC's wire format is JSON, so its hashes, keys and signatures stay lower-case hex throughout.
import * as z from 'zod'
import { fromHex } from '../../core/bytes.ts'
import { curve } from '../../core/crypto/secp256k1.ts'

export type Hex = string

export function hexOf(bytes: number): z.ZodType<Hex, string> {
  const expected = `must be ${2 * bytes} hex digits`
  return z
    .string(expected)
    .regex(new RegExp(`^[0-9a-fA-F]{${2 * bytes}}$`), expected)
    .toLowerCase()
}

export const Hex32 = hexOf(32)
export const Hex64 = hexOf(64)
export const PublicKey = Hex32.refine(
  (key) => !/^[0-9a-f]{64}$/.test(key) || curve.current.isPublicKey(fromHex(key)),
  'must be a secp256k1 public key',
)
export const Uint = z.int('must be a whole number').min(0, 'must not be negative')

/** A lone surrogate has no UTF-8, so two texts would hash alike (E3). */
export const Text = z
  .string('must be a string')
  .refine((text) => text.isWellFormed(), 'must be well-formed Unicode')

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

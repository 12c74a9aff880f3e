// Shapes for JSON in which hashes, keys and signatures stay text. Hex is read in either case, and kept in lower.
import * as z from 'zod'
import { Refusal } from '../core/refusal.ts'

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
export const Uint = z.int('must be a whole number').min(0, 'must not be negative')

/** A whole number in a path or a query. */
export const UintText = z
  .string('must be a whole number')
  .regex(/^\d{1,14}$/, 'must be a whole number')
  .transform(Number)

/** A lone surrogate has no UTF-8, so two texts would hash alike. */
export const Text = z
  .string('must be a string')
  .refine((text) => text.isWellFormed(), 'must be well-formed Unicode')

/** The first thing wrong with a value, as a sentence. `subject` names the whole of it, as in "the commit". */
export function describeIssue(subject: string, error: z.ZodError): string {
  const { path, message } = error.issues[0]!
  const place = path.length > 0 ? `"${path.join('.').slice(0, 200)}" of ${subject}` : subject
  return message.startsWith('must') ? `${place} ${message}` : `${place} is wrong: ${message.slice(0, 200)}`
}

export function shapedAs<T>(code: string, subject: string, schema: z.core.$ZodType<T>, value: unknown): T {
  const result = z.safeParse(schema, value)
  if (result.success) return result.data
  throw new Refusal(code, describeIssue(subject, result.error))
}

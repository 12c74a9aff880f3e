// Messages between peers are CBOR maps. Unknown fields are dropped, so that a later version can add some.
import * as z from 'zod/mini'
import type { Bytes } from '../core/bytes.ts'
import { type CborItem, decodeCbor, encodeCbor } from '../core/cbor.ts'
import { Refusal } from '../core/refusal.ts'

const BOUNDS = { maxDepth: 6, maxItems: 32_768 }

export const bytes = (least: number, most: number): z.ZodMiniType<Bytes, Bytes> =>
  z.custom<Bytes>((value) => value instanceof Uint8Array && value.length >= least && value.length <= most)

export const whole = (least: number, most: number): z.ZodMiniInt => z.int().check(z.gte(least), z.lte(most))
export const text = (most: number): z.ZodMiniString<string> => z.string().check(z.maxLength(most))
export const list = <Item extends z.ZodMiniType>(item: Item, most: number, least = 0): z.ZodMiniArray<Item> =>
  z.array(item).check(z.minLength(least), z.maxLength(most))

export const malformed = (problem: string): Refusal =>
  new Refusal('MESSAGE_MALFORMED', `the message is malformed: ${problem}`)

export const read = (message: Bytes): CborItem => decodeCbor(message, malformed, BOUNDS)

export function parse<T>(schema: z.ZodMiniType<T>, value: unknown): T {
  const result = schema.safeParse(value)
  if (result.success) return result.data
  throw malformed(`it has a bad ${result.error.issues[0]?.path.join('.') || 'shape'}`)
}

export const write = (schema: z.ZodMiniType, value: unknown): Record<string, CborItem> =>
  z.encode(schema, value) as Record<string, CborItem>

export interface Message<T> {
  encode(value: T): Bytes
  decode(message: Bytes): T
}

export const messageWith = <T>(schema: z.ZodMiniType<T>): Message<T> => ({
  encode: (value) => encodeCbor(write(schema, value)),
  decode: (message) => parse(schema, read(message)),
})

import * as z from 'zod'
import { type Bytes, fromHex, isStrictlyAscending, toHex } from '../core/bytes.ts'
import { type CborItem, decodeCbor, encodeCbor } from '../core/cbor.ts'
import { Refusal } from '../core/refusal.ts'
import { MAX_CHECKPOINT_BYTES, MAX_EPOCH, MAX_EVENT_BYTES, MAX_INCLUDED } from '../protocol/constants.ts'
import {
  type ExchangeName,
  type Exchanges,
  MAX_MARKS,
  MAX_NOTES,
  MAX_POOL_DELTAS,
  MAX_PROOF_KEYS,
  MAX_RANGE_EPOCHS,
  type Request,
  type Response,
} from '../protocol/exchanges.ts'
import { MAX_NOTE_LENGTH } from '../protocol/notaries/vote.ts'

export const MAX_REQUEST_BYTES = 64 * 1024
export const MAX_RESPONSE_BYTES = 2 * 1024 * 1024

const BOUNDS = { maxDepth: 6, maxItems: 32_768 }

const bytes = (least: number, most: number): z.ZodType<Bytes, Bytes> =>
  z.custom<Bytes>((value) => value instanceof Uint8Array && value.length >= least && value.length <= most)

const hash = bytes(32, 32)
const delta = bytes(0, MAX_EVENT_BYTES)
const epoch = z.int().min(0).max(MAX_EPOCH)
/** Work can pass 2^64, so it travels as twelve big-endian bytes. */
const work = z.codec(bytes(12, 12), z.bigint(), {
  decode: (value) => BigInt(`0x${toHex(value)}`),
  encode: (value) => fromHex(value.toString(16).padStart(24, '0')),
})
const timeMs = z.number()
const mark = z.object({ transcript: hash, totalWork: work })
const holding = z.object({
  tip: mark.extend({ epoch, tie: hash }).nullable(),
  oldest: epoch,
  certified: z.int().min(-1).max(MAX_EPOCH).optional(),
})
const epochBytes = z.object({
  checkpoint: bytes(0, MAX_CHECKPOINT_BYTES),
  deltas: z.array(delta).max(MAX_INCLUDED),
})
const notes = z.array(z.string().max(MAX_NOTE_LENGTH))

// Unknown fields are dropped, so that a later version can add some.
const SCHEMAS: {
  [Name in ExchangeName]: { [Side in 'request' | 'response']: z.ZodType<Exchanges[Name][Side]> }
} = {
  status: {
    request: holding.extend({ wantsVotes: z.boolean().optional() }),
    response: holding.extend({
      nowMs: timeMs,
      notes: notes.max(MAX_NOTES.certificates + MAX_NOTES.votes).optional(),
    }),
  },
  marks: {
    request: z.object({ epochs: z.array(epoch).max(MAX_MARKS) }),
    response: z.object({ marks: z.array(mark.nullable()).max(MAX_MARKS) }),
  },
  epochs: {
    request: z.object({
      from: epoch,
      count: z.int().min(1).max(MAX_RANGE_EPOCHS),
      maxBytes: z.int().min(1).optional(),
    }),
    response: z.object({ epochs: z.array(epochBytes).max(MAX_RANGE_EPOCHS) }),
  },
  deltas: {
    request: z.object({ ids: z.array(hash).max(MAX_INCLUDED) }),
    response: z.object({ deltas: z.array(delta).max(MAX_INCLUDED) }),
  },
  pool: {
    request: z.object({ parent: hash, have: z.array(hash).max(MAX_POOL_DELTAS) }),
    response: z.object({ deltas: z.array(delta).max(MAX_POOL_DELTAS) }),
  },
  chunk: {
    request: z.object({ epoch, transcript: hash, after: hash }),
    response: z.object({ chunk: bytes(0, MAX_RESPONSE_BYTES).nullable() }),
  },
  proof: {
    request: z.object({
      epoch,
      transcript: hash,
      keys: z.array(hash).min(1).max(MAX_PROOF_KEYS).refine(isStrictlyAscending),
    }),
    response: z.object({ proof: bytes(0, MAX_RESPONSE_BYTES).nullable() }),
  },
  original: { request: z.object({ hash }), response: z.object({ bytes: bytes(0, 128).nullable() }) },
  branch: {
    request: z.object({ epoch, transcript: hash, from: epoch, have: z.array(hash).max(MAX_MARKS) }),
    response: z.object({
      found: z.object({ epochs: z.array(epochBytes).min(1).max(MAX_RANGE_EPOCHS), parent: hash }).nullable(),
    }),
  },
  certificates: { request: z.object({ epoch }), response: z.object({ notes: notes.max(2) }) },
  submit: {
    request: z.object({ delta }),
    response: z.object({
      refusal: z.object({ code: z.string().max(64), message: z.string().max(512) }).nullable(),
    }),
  },
}

const TYPED = z.object({ type: z.enum(Object.keys(SCHEMAS) as ExchangeName[]) })

const malformed = (problem: string): Refusal =>
  new Refusal('MESSAGE_MALFORMED', `the message is malformed: ${problem}`)

const read = (message: Bytes): CborItem => decodeCbor(message, malformed, BOUNDS)

function parse<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value)
  if (result.success) return result.data
  throw malformed(`it has a bad ${result.error.issues[0]?.path.join('.') || 'shape'}`)
}

const write = (schema: z.ZodType, value: unknown): Record<string, CborItem> =>
  schema.encode(value) as Record<string, CborItem>

export function encodeRequest(request: Request): Bytes {
  return encodeCbor({ type: request.type, ...write(SCHEMAS[request.type].request, request) })
}

export function decodeRequest(message: Bytes): Request {
  const value = read(message)
  const { type } = parse(TYPED, value)
  return { ...parse<object>(SCHEMAS[type].request, value), type } as Request
}

export function encodeResponse(type: ExchangeName, response: Response): Bytes {
  return encodeCbor(write(SCHEMAS[type].response, response))
}

export function decodeResponse(type: ExchangeName, message: Bytes): Response {
  return parse<Response>(SCHEMAS[type].response, read(message))
}

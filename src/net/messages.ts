import * as z from 'zod/mini'
import { type Bytes, fromHex, isStrictlyAscending, toHex } from '../core/bytes.ts'
import { encodeCbor } from '../core/cbor.ts'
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
import { SEAL_BYTES } from '../protocol/quiet.ts'
import { bytes, list, parse, read, text, whole, write } from './message-schemas.ts'

export const MAX_REQUEST_BYTES = 64 * 1024
export const MAX_RESPONSE_BYTES = 2 * 1024 * 1024

const hash = bytes(32, 32)
const delta = bytes(0, MAX_EVENT_BYTES)
const epoch = whole(0, MAX_EPOCH)
/** Work can pass 2^64, so it travels as twelve big-endian bytes. */
const work = z.codec(bytes(12, 12), z.bigint(), {
  decode: (value) => BigInt(`0x${toHex(value)}`),
  encode: (value) => fromHex(value.toString(16).padStart(24, '0')),
})
const timeMs = z.number()
const mark = z.object({ transcript: hash, totalWork: work })
const holding = z.object({
  tip: z.nullable(z.extend(mark, { epoch, tie: hash })),
  oldest: epoch,
  certified: z.optional(whole(-1, MAX_EPOCH)),
})
const epochBytes = z.object({
  checkpoint: bytes(0, MAX_CHECKPOINT_BYTES),
  deltas: list(delta, MAX_INCLUDED),
})
const note = text(MAX_NOTE_LENGTH)

const SCHEMAS: {
  [Name in ExchangeName]: { [Side in 'request' | 'response']: z.ZodMiniType<Exchanges[Name][Side]> }
} = {
  status: {
    request: z.extend(holding, { wantsVotes: z.optional(z.boolean()) }),
    response: z.extend(holding, {
      nowMs: timeMs,
      notes: z.optional(list(note, MAX_NOTES.certificates + MAX_NOTES.votes)),
    }),
  },
  marks: {
    request: z.object({ epochs: list(epoch, MAX_MARKS) }),
    response: z.object({ marks: list(z.nullable(mark), MAX_MARKS) }),
  },
  epochs: {
    request: z.object({
      from: epoch,
      count: whole(1, MAX_RANGE_EPOCHS),
      maxBytes: z.optional(z.int().check(z.gte(1))),
      packs: z.optional(z.boolean()),
    }),
    response: z.object({
      epochs: list(
        z.extend(epochBytes, { seals: z.optional(bytes(1, MAX_RANGE_EPOCHS * SEAL_BYTES)) }),
        MAX_RANGE_EPOCHS,
      ),
    }),
  },
  deltas: {
    request: z.object({ ids: list(hash, MAX_INCLUDED) }),
    response: z.object({ deltas: list(delta, MAX_INCLUDED) }),
  },
  pool: {
    request: z.object({ parent: hash, have: list(hash, MAX_POOL_DELTAS) }),
    response: z.object({ deltas: list(delta, MAX_POOL_DELTAS) }),
  },
  chunk: {
    request: z.object({ epoch, transcript: hash, after: hash }),
    response: z.object({ chunk: z.nullable(bytes(0, MAX_RESPONSE_BYTES)) }),
  },
  proof: {
    request: z.object({
      epoch,
      transcript: hash,
      keys: list(hash, MAX_PROOF_KEYS, 1).check(z.refine(isStrictlyAscending)),
    }),
    response: z.object({ proof: z.nullable(bytes(0, MAX_RESPONSE_BYTES)) }),
  },
  original: { request: z.object({ hash }), response: z.object({ bytes: z.nullable(bytes(0, 128)) }) },
  branch: {
    request: z.object({ epoch, transcript: hash, from: epoch, have: list(hash, MAX_MARKS) }),
    response: z.object({
      found: z.nullable(z.object({ epochs: list(epochBytes, MAX_RANGE_EPOCHS, 1), parent: hash })),
    }),
  },
  certificates: { request: z.object({ epoch }), response: z.object({ notes: list(note, 2) }) },
  submit: {
    request: z.object({ delta }),
    response: z.object({
      refusal: z.nullable(z.object({ code: text(64), message: text(512) })),
    }),
  },
}

const TYPED = z.object({ type: z.enum(Object.keys(SCHEMAS) as ExchangeName[]) })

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

// One request a stream: the asker writes a message and closes its side, and so does the answerer.

import type { Connection, Libp2p, Stream } from '@libp2p/interface'
import { allocUnsafe } from 'uint8arrays/alloc'
import { type Bytes, NO_BYTES } from '../core/bytes.ts'
import { attempt, Refusal } from '../core/refusal.ts'
import {
  REQUEST_TIMEOUT_MS,
  type Request,
  type RequestFailure,
  type Response,
} from '../protocol/exchanges.ts'
import { RateLimit } from '../runtime/rate-limit.ts'
import { sleep } from '../runtime/sleep.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import { TokenBucket } from '../runtime/token-bucket.ts'
import { Deadline } from './deadline.ts'
import { Line } from './line.ts'
import { bestTo } from './liveness.ts'
import {
  decodeRequest,
  decodeResponse,
  encodeRequest,
  encodeResponse,
  MAX_REQUEST_BYTES,
  MAX_RESPONSE_BYTES,
} from './messages.ts'
import { requestProtocol } from './names.ts'
import { packEpochs, unpackEpochs } from './packed-epochs.ts'

/** Streams of one protocol on one connection, each way. */
export const STREAM_OPTIONS = { maxInboundStreams: 16, maxOutboundStreams: 16, runOnLimitedConnection: true }

const MB = 2 ** 20
/** The sizes through which a message's buffer grows. The last holds a usual block. */
const ROOMS = [4096, MB / 8, MB + 1024]

/** Bytes served each second, to one peer and to all. A request counts as some bytes, and as more if it took time. */
export interface Rates {
  peer: number
  total: number
  perRequest: number
  perMsOfWork: number
}

export const CHAIN_RATES: Rates = {
  peer: 16 * MB,
  total: 64 * MB,
  perRequest: 32 * 1024,
  perMsOfWork: 64 * 1024,
}

/** Pieces are copied as they come. Held until the end, they would outlive V8's cheap collections, and cost a full one. */
async function readAll(stream: Stream, maxBytes: number, deadline: Deadline): Promise<Bytes> {
  let [message, length] = [NO_BYTES, 0]
  for await (const chunk of stream) {
    const needed = length + chunk.byteLength
    if (needed > maxBytes) throw new Refusal('MESSAGE_MALFORMED', `the message is over ${maxBytes} bytes`)
    deadline.allow(chunk.byteLength)
    if (needed > message.length) {
      const room = ROOMS.find((size) => size >= needed) ?? maxBytes
      const held = message.subarray(0, length)
      message = allocUnsafe(Math.min(maxBytes, length === 0 && needed < ROOMS[0]! ? needed : room))
      message.set(held)
    }
    for (const piece of chunk instanceof Uint8Array ? [chunk] : chunk) {
      message.set(piece, length)
      length += piece.length
    }
  }
  // A lost connection ends the loop just as a closed stream does.
  if (stream.status === 'reset' || stream.status === 'aborted' || length === 0)
    throw new Error('the stream was cut')
  return new Uint8Array(message.buffer, message.byteOffset, length)
}

/** Opens a stream, even through a relay, and however long the connection's backlog is. */
export async function openStream(connection: Connection, protocol: string): Promise<Stream> {
  const deadline = new Deadline(Line.of(connection))
  const opening = new AbortController()
  const giveUp = (): void => opening.abort(new Error('the stream timed out'))
  deadline.signal.addEventListener('abort', giveUp)
  try {
    return await connection.newStream(protocol, { ...STREAM_OPTIONS, signal: opening.signal })
  } finally {
    deadline.signal.removeEventListener('abort', giveUp)
    deadline.end()
  }
}

/** Opening a stream takes a round trip of its own. This opens each connection's next while the last is in use. */
export class StreamsAhead {
  readonly #spares = new WeakMap<Connection, { opened: Promise<Stream | null>; untilMs: number }>()

  async open(connection: Connection, protocol: string): Promise<Stream> {
    const spare = this.#spares.get(connection)
    // The peer's deadline runs from the opening, so a stream serves for only the first half of that.
    const untilMs = steadyMs() + REQUEST_TIMEOUT_MS / 2
    const isFresh = spare !== undefined && steadyMs() < spare.untilMs
    this.#spares.set(connection, { opened: openStream(connection, protocol).catch(() => null), untilMs })
    if (!isFresh) void spare?.opened.then((stream) => stream?.abort(new Error('the stream was not needed')))
    const stream = isFresh ? await spare.opened : null
    return stream?.status === 'open' ? stream : openStream(connection, protocol)
  }
}

export interface Question {
  protocol: string
  bytes: Bytes
  maxAnswerBytes: number
  /** The answer is no longer wanted. */
  signal?: AbortSignal
  /** It must be used for this protocol alone. */
  ahead?: StreamsAhead
}

async function askOn(connection: Connection, question: Question): Promise<Bytes | RequestFailure> {
  const { protocol, bytes, maxAnswerBytes, signal, ahead } = question
  let stream: Stream | undefined
  const giveUp = (): void => stream?.abort(new Error('the answer is no longer wanted'))
  signal?.addEventListener('abort', giveUp)
  try {
    stream = await (ahead?.open(connection, protocol) ?? openStream(connection, protocol))
    if (signal?.aborted) giveUp()
    const deadline = Deadline.on(stream, Line.of(connection))
    stream.send(bytes)
    return (await Promise.all([readAll(stream, maxAnswerBytes, deadline), stream.close()]))[0]
  } catch (error) {
    stream?.abort(error as Error)
    if (error instanceof Refusal && connection.status === 'open') return 'malformed'
    return (error as Error).name === 'UnsupportedProtocolError' ? 'unsupported' : 'stalled'
  } finally {
    signal?.removeEventListener('abort', giveUp)
  }
}

/** A question whose connection gives way to another, as a relayed one does to a punched one, is sent once more. */
export async function ask(host: Libp2p, peer: string, question: Question): Promise<Bytes | RequestFailure> {
  const connection = !question.signal?.aborted && bestTo(host, peer)
  const answer = connection ? await askOn(connection, question) : 'stalled'
  const next = answer === 'stalled' && !question.signal?.aborted && bestTo(host, peer)
  return next && next !== connection ? askOn(next, question) : answer
}

export async function request(
  host: Libp2p,
  network: string,
  peer: string,
  message: Request,
  ahead?: StreamsAhead,
): Promise<Response | RequestFailure> {
  const isRange = message.type === 'epochs'
  const bytes = encodeRequest(isRange ? { ...message, packs: true } : message)
  const question = { protocol: requestProtocol(network), bytes, ahead }
  const answer = await ask(host, peer, { ...question, maxAnswerBytes: MAX_RESPONSE_BYTES })
  if (typeof answer === 'string') return answer
  const response = attempt(() => {
    const decoded = decodeResponse(message.type, answer)
    return isRange ? unpackEpochs(message, decoded as Response<'epochs'>) : decoded
  })
  if (!(response instanceof Refusal)) return response
  // An answer that a lost connection cut short is no lie.
  return bestTo(host, peer) ? 'malformed' : 'stalled'
}

export interface Answerer<Asked> {
  protocol: string
  rates: Rates
  decode(question: Bytes): Asked
  /** The answer, in parts. `ended` comes once the answer has left, or cannot. */
  serve(asked: Asked, peer: string, ended: AbortSignal): Promise<Bytes[]>
  /** `serve` threw: our own fault, or our disk's. */
  onFault(error: unknown): void
}

/** Answers questions. A peer that is over its rate waits, and its stream's deadline bounds the wait. */
export async function answerWith<Asked>(host: Libp2p, answerer: Answerer<Asked>): Promise<void> {
  const { rates } = answerer
  const total = new TokenBucket({ burst: rates.total, perSecond: rates.total })
  const limit = new RateLimit({ burst: rates.peer, perSecond: rates.peer, maxCallers: 1024 })

  async function answer(stream: Stream, connection: Connection): Promise<void> {
    const [peer, line] = [connection.remotePeer.toString(), Line.of(connection)]
    const deadline = Deadline.on(stream, line)
    const own = limit.bucketOf(peer)
    own.spend(rates.perRequest, steadyMs())
    const bytes = await readAll(stream, MAX_REQUEST_BYTES, deadline)
    for (let waitMs = 1; waitMs > 0 && stream.status === 'open'; ) {
      waitMs = Math.max(own.waitMs(steadyMs()), total.waitMs(steadyMs()))
      if (waitMs > 0) await sleep(Math.min(waitMs, REQUEST_TIMEOUT_MS), deadline.signal)
    }
    if (stream.status !== 'open') return
    const asked = answerer.decode(bytes)

    const startMs = performance.now()
    let parts: Bytes[]
    try {
      parts = await answerer.serve(asked, peer, deadline.signal)
    } catch (error) {
      answerer.onFault(error)
      throw error
    }
    const cost = parts.reduce(
      (sum, { length }) => sum + length,
      (performance.now() - startMs) * rates.perMsOfWork,
    )
    for (const bucket of [own, total]) bucket.spend(cost, steadyMs())
    for (const part of parts) await line.send(stream, part, (sent) => deadline.allow(sent))
    await stream.close()
  }

  // libp2p aborts the stream when a handler fails.
  await host.handle(answerer.protocol, answer, STREAM_OPTIONS)
}

export interface Server {
  serve(request: Request, peer: string): Promise<Response>
  onFault: Answerer<Request>['onFault']
}

/** Answers the chain's requests. */
export function serveRequests(host: Libp2p, network: string, server: Server): Promise<void> {
  return answerWith(host, {
    protocol: requestProtocol(network),
    rates: CHAIN_RATES,
    decode: decodeRequest,
    async serve(message, peer) {
      const answer = await server.serve(message, peer)
      const packs = message.type === 'epochs' && message.packs
      return [
        encodeResponse(message.type, packs ? packEpochs(message, answer as Response<'epochs'>) : answer),
      ]
    },
    onFault: (error) => server.onFault(error),
  })
}

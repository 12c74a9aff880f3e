// One request a stream: the asker writes a CBOR message and closes its side, and so does the answerer.

import type { Connection, Libp2p, Stream } from '@libp2p/interface'
import { type Bytes, concat } from '../core/bytes.ts'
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

/** Streams of one protocol on one connection, each way. */
export const STREAM_OPTIONS = { maxInboundStreams: 16, maxOutboundStreams: 16, runOnLimitedConnection: true }

const MB = 2 ** 20
/** Bytes served, to one peer and to all. A request counts as some bytes, and as more if it took time. */
const PEER_RATE = { burst: 16 * MB, perSecond: 16 * MB, maxCallers: 1024 }
const TOTAL_RATE = { burst: 64 * MB, perSecond: 64 * MB }
const BYTES_PER_REQUEST = 32 * 1024
const BYTES_PER_MS_OF_WORK = 64 * 1024

async function readAll(stream: Stream, maxBytes: number, deadline: Deadline): Promise<Bytes> {
  const chunks: Bytes[] = []
  let length = 0
  for await (const chunk of stream) {
    length += chunk.byteLength
    if (length > maxBytes) throw new Refusal('MESSAGE_MALFORMED', `the message is over ${maxBytes} bytes`)
    deadline.allow(chunk.byteLength)
    chunks.push(chunk.subarray())
    // A message sent a byte at a time must not cost an object for each.
    if (chunks.length === 1024) chunks.push(concat(...chunks.splice(0)))
  }
  // A lost connection ends the loop just as a closed stream does.
  if (stream.status === 'reset' || stream.status === 'aborted' || length === 0)
    throw new Error('the stream was cut')
  return concat(...chunks)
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

async function requestOn(
  connection: Connection,
  network: string,
  message: Request,
): Promise<Response | RequestFailure> {
  const encoded = encodeRequest(message)
  let stream: Stream | undefined
  try {
    stream = await openStream(connection, requestProtocol(network))
    const deadline = Deadline.on(stream, Line.of(connection))
    stream.send(encoded)
    const [answer] = await Promise.all([readAll(stream, MAX_RESPONSE_BYTES, deadline), stream.close()])
    return decodeResponse(message.type, answer)
  } catch (error) {
    stream?.abort(error as Error)
    if (error instanceof Refusal && connection.status === 'open') return 'malformed'
    return (error as Error).name === 'UnsupportedProtocolError' ? 'unsupported' : 'stalled'
  }
}

/** A request whose connection gives way to another, as a relayed one does to a punched one, is sent once more. */
export async function request(
  host: Libp2p,
  network: string,
  peer: string,
  message: Request,
): Promise<Response | RequestFailure> {
  const connection = bestTo(host, peer)
  const answer = connection ? await requestOn(connection, network, message) : 'stalled'
  const next = answer === 'stalled' && bestTo(host, peer)
  return next && next !== connection ? requestOn(next, network, message) : answer
}

export interface Server {
  serve(request: Request, peer: string): Promise<Response>
  /** `serve` threw: our own fault, or our disk's. */
  onFault(error: unknown): void
}

/** Answers requests. A peer that is over its rate waits, and its stream's deadline bounds the wait. */
export async function serveRequests(host: Libp2p, network: string, server: Server): Promise<void> {
  const total = new TokenBucket(TOTAL_RATE)
  const limit = new RateLimit(PEER_RATE)

  async function answer(stream: Stream, connection: Connection): Promise<void> {
    const [peer, line] = [connection.remotePeer.toString(), Line.of(connection)]
    const deadline = Deadline.on(stream, line)
    const own = limit.bucketOf(peer)
    own.spend(BYTES_PER_REQUEST, steadyMs())
    const bytes = await readAll(stream, MAX_REQUEST_BYTES, deadline)
    for (let waitMs = 1; waitMs > 0 && stream.status === 'open'; ) {
      waitMs = Math.max(own.waitMs(steadyMs()), total.waitMs(steadyMs()))
      if (waitMs > 0) await sleep(Math.min(waitMs, REQUEST_TIMEOUT_MS), deadline.signal)
    }
    if (stream.status !== 'open') return
    const message = attempt(() => decodeRequest(bytes))
    if (message instanceof Refusal) throw message

    const startMs = performance.now()
    let response: Bytes
    try {
      response = encodeResponse(message.type, await server.serve(message, peer))
    } catch (error) {
      server.onFault(error)
      throw error
    }
    const cost = response.length + (performance.now() - startMs) * BYTES_PER_MS_OF_WORK
    for (const bucket of [own, total]) bucket.spend(cost, steadyMs())
    await line.send(stream, response, (sent) => deadline.allow(sent))
    await stream.close()
  }

  // libp2p aborts the stream when a handler fails.
  await host.handle(requestProtocol(network), answer, STREAM_OPTIONS)
}

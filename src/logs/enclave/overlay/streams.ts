// ENC over libp2p. A stream that starts with `{method, url, body}` acts as one HTTP request, and any other as a WebSocket.
import * as z from 'zod'
import { textOf, utf8 } from '../../../core/bytes.ts'
import { Refusal } from '../../../core/refusal.ts'
import type { Frames } from '../../../net/frames.ts'
import type { Streams } from '../../../net/streams.ts'
import { MAX_ANSWER_BYTES, parseAnswer, TIMEOUT_MS, type Transport } from '../client/transport.ts'
import { parseMessage } from '../host/conversation.ts'
import type { EnclaveHost } from '../host/host.ts'
import { maxUploadBytes } from '../host/setup.ts'
import { EncError } from '../rules/errors.ts'

const FIRST_MESSAGE_MS = 10_000
const REQUEST = z.object({ method: z.string(), url: z.string().max(1024), body: z.unknown().optional() })

const protocolOf = (network: string): string => `/joindag/${network}/enc/1`

async function converse(host: EnclaveHost, frames: Frames, first: string): Promise<void> {
  const { enclaveMaxBody } = host.api.setup.settings
  let held: PromiseWithResolvers<void> | undefined
  const conversation = host.converse({
    caller: { client: frames.peer, isLocal: false },
    send: (text, taken) => void frames.write(utf8(text)).then(taken),
    setReading(isReading) {
      if (isReading) held?.resolve()
      held = isReading ? undefined : (held ?? Promise.withResolvers())
    },
    close: () => void frames.close(),
    abort: () => frames.abort(),
  })
  try {
    for (let text = first; text.length <= enclaveMaxBody; ) {
      conversation.receive(text)
      await held?.promise
      const next = await frames.read()
      if (!next) break
      text = textOf(next)
    }
  } finally {
    conversation.end()
  }
}

export function serveStreams(host: EnclaveHost, streams: Streams, network: string): Promise<void> {
  const { api } = host
  const { settings } = api.setup
  let open = 0

  async function answer(peer: string, request: z.output<typeof REQUEST>, bytes: number): Promise<unknown> {
    try {
      api.admit({ client: peer, isLocal: false })
      if (bytes > settings.enclaveMaxBody && request.url !== '/upload')
        throw new EncError('BODY_TOO_LARGE', `the body is over ${settings.enclaveMaxBody} bytes`)
      return await api.handle(request)
    } catch (error) {
      return api.explain(error).toJSON()
    }
  }

  return streams.serve(protocolOf(network), maxUploadBytes(settings), async (frames) => {
    try {
      const first = ++open <= settings.enclaveMaxConnections && (await frames.read(FIRST_MESSAGE_MS))
      if (!first) return frames.abort()
      const text = textOf(first)
      const request = REQUEST.safeParse(parseMessage(text)).data
      if (!request) return await converse(host, frames, text).finally(() => frames.abort())
      const slow = setTimeout(() => frames.abort(), settings.enclaveSlowReaderMs)
      await frames.write(utf8(JSON.stringify(await answer(frames.peer, request, first.length))))
      clearTimeout(slow)
      await frames.close()
    } finally {
      open--
    }
  })
}

export function streamTransport(streams: Streams, network: string, address: string): Transport {
  async function* exchange(
    first: unknown,
    signal?: AbortSignal,
    timeoutMs?: number,
  ): AsyncGenerator<unknown> {
    signal?.throwIfAborted()
    const frames = await streams.open(address, protocolOf(network), MAX_ANSWER_BYTES)
    const abort = (): void => frames.abort()
    signal?.addEventListener('abort', abort)
    try {
      signal?.throwIfAborted()
      void frames.write(utf8(JSON.stringify(first)))
      for (let next = await frames.read(timeoutMs); next; next = await frames.read(timeoutMs))
        yield parseAnswer(address, textOf(next))
    } finally {
      signal?.removeEventListener('abort', abort)
      abort()
    }
  }
  return {
    address,
    async request(url, body, signal) {
      const request = { method: body === undefined ? 'GET' : 'POST', url, body }
      for await (const answer of exchange(request, signal, TIMEOUT_MS)) return answer
      signal?.throwIfAborted()
      throw new Refusal('NODE_UNREACHABLE', `the peer at ${address} hung up without an answer`)
    },
    converse: (first, signal) => exchange(first, signal),
  }
}

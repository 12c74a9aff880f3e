import { isGatewayStatus, NO_REDIRECT, proxyRefusal, uncached } from '../../../client/outage.ts'
import { textOf } from '../../../core/bytes.ts'
import { parseJson } from '../../../core/json.ts'
import { attempt, codeOf, Refusal } from '../../../core/refusal.ts'
import { LEAST_BYTES_PER_MS } from '../../../protocol/exchanges.ts'
import { shown } from '../../../runtime/printable.ts'
import { EncError, type ErrorCode, PAGE_OF_EVENTS } from '../rules/errors.ts'
import { SocketLost, socketTexts } from './socket.ts'

export const TIMEOUT_MS = 60_000
/** An answer that brings this much in that time gets as long again. */
const LEAST_BYTES = LEAST_BYTES_PER_MS * TIMEOUT_MS
/** A node's answer ends soon after 8 million characters, which may be three bytes each and then base64. */
export const MAX_ANSWER_BYTES = 64 * 2 ** 20

/** How a client reaches a node. */
export interface Transport {
  readonly address: string
  /** A GET, or with a body a POST. It returns the answer's JSON, which may be an Error message. */
  request(url: string, body: unknown, signal?: AbortSignal): Promise<unknown>
  /** Opens a conversation with one message, and yields what the node sends until it closes or breaks. */
  converse(first: unknown, signal?: AbortSignal): AsyncIterable<unknown>
}

function unreachable(address: string, cause: unknown): Refusal {
  const isLate = (cause as Error).name === 'AbortError'
  const why = isLate ? 'timed out' : (codeOf((cause as Error).cause) ?? codeOf(cause))
  const cure = 'start one with "joindag devnet" or "joindag run --enclave-api", or give its address'
  return new Refusal(
    'NODE_UNREACHABLE',
    `no enclave node answers at ${address}${typeof why === 'string' ? ` (${why})` : ''}; ${cure}`,
    { cause },
  )
}

export const notANode = (address: string): Refusal =>
  new Refusal('NOT_A_NODE', `what answers at ${address} is not an enclave API`)

export function parseAnswer(address: string, text: string): unknown {
  const refuse = (problem: string, syntax?: string): Refusal =>
    syntax ? notANode(address) : new Refusal('NOT_A_NODE', `the answer from ${address} ${problem}`)
  return parseJson(text, refuse, PAGE_OF_EVENTS)
}

/** Returns the answer, or throws it as an EncError if it is an Error message. */
export function unlessError(answer: unknown): unknown {
  const { type, code, message, ...context } = { ...(answer as object) } as Record<string, unknown>
  const text = (value: unknown): string => (typeof value === 'string' ? value : shown(value))
  if (type === 'Error')
    throw new EncError(text(code).slice(0, 64) as ErrorCode, text(message).slice(0, 1000), context)
  return answer
}

async function readBody(response: Response, onBytes: (count: number) => void): Promise<string> {
  const pieces: Uint8Array<ArrayBuffer>[] = []
  const reader = response.body?.getReader()
  let length = 0
  for (let piece = await reader?.read(); piece?.value; piece = await reader?.read()) {
    length += piece.value.length
    onBytes(piece.value.length)
    if (length > MAX_ANSWER_BYTES) {
      await reader!.cancel()
      return ''
    }
    pieces.push(piece.value)
  }
  return textOf(new Uint8Array(await new Blob(pieces).arrayBuffer()))
}

async function request(address: string, path: string, body: unknown, signal?: AbortSignal): Promise<unknown> {
  const post = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) }
  const pending = new AbortController()
  const abort = (): void => pending.abort()
  let newBytes = 0
  const timer = setInterval(() => {
    if (newBytes < LEAST_BYTES) abort()
    newBytes = 0
  }, TIMEOUT_MS)
  signal?.addEventListener('abort', abort)
  let response: Response
  let text: string
  try {
    signal?.throwIfAborted()
    response = await fetch(address + path, {
      ...(body === undefined ? { cache: 'no-store' } : post),
      ...NO_REDIRECT,
      signal: pending.signal,
    })
    text = await readBody(response, (count) => {
      newBytes += count
    })
  } catch (cause) {
    throw signal?.aborted ? signal.reason : unreachable(address, cause)
  } finally {
    clearInterval(timer)
    signal?.removeEventListener('abort', abort)
  }
  if (response.ok) return parseAnswer(address, text)
  const answer = attempt(() => parseAnswer(address, text)) as { type?: unknown } | null
  if (answer?.type === 'Error' && !isGatewayStatus(response.status)) return answer
  throw proxyRefusal(address, response.status)
}

async function* converse(address: string, first: unknown, signal?: AbortSignal): AsyncGenerator<unknown> {
  let isOpen = false
  try {
    for await (const text of socketTexts(
      `${address.replace(/^http/i, 'ws')}/`,
      JSON.stringify(first),
      signal,
    )) {
      isOpen = true
      yield parseAnswer(address, text)
    }
  } catch (error) {
    if (!(error instanceof SocketLost)) throw error
    const { message, status } = error
    if (isOpen) throw new Refusal('NODE_UNREACHABLE', `the connection to ${address} was lost (${message})`)
    if (status === 429)
      throw new Refusal('RATE_LIMITED', `${address} takes no more WebSockets from here for now; close some`)
    if (status === 503) throw proxyRefusal(address, status)
    // If the node is away too, this says so.
    unlessError(await request(address, uncached('/'), undefined, signal))
    throw new Refusal(
      'NO_STREAM',
      `${address} answers requests, but no WebSocket opens there (${message}); a proxy must speak HTTP/1.1, and pass on the Upgrade and Connection headers`,
    )
  }
}

export function httpTransport(url: string): Transport {
  const address = url.replace(/\/+$/, '')
  return {
    address,
    request: (path, body, signal) => request(address, path, body, signal),
    converse: (first, signal) => converse(address, first, signal),
  }
}

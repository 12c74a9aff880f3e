import { textOf } from '../../../core/bytes.ts'
import { loadOptional } from '../../../core/crypto/optional.ts'
import { codeOf, Refusal } from '../../../core/refusal.ts'
import { shown } from '../../../runtime/printable.ts'
import { EncError, type ErrorCode } from '../rules/errors.ts'

export const TIMEOUT_MS = 60_000
/** A node's answer ends soon after 8 million characters, which may be three bytes each and then base64. */
export const MAX_ANSWER_BYTES = 64 * 2 ** 20
/** Messages that wait for a slow consumer. Past this the socket is closed, and the subscription resumes. */
const MAX_UNREAD_LENGTH = 16 * 2 ** 20

/** How a client reaches a node. */
export interface Transport {
  readonly address: string
  /** A GET, or with a body a POST. It returns the answer's JSON, which may be an Error message. */
  request(url: string, body: unknown, signal?: AbortSignal): Promise<unknown>
  /** Opens a conversation with one message, and yields what the node sends until it closes. */
  converse(first: unknown, signal?: AbortSignal): AsyncIterable<unknown>
}

function unreachable(address: string, cause?: unknown): Refusal {
  const why = codeOf((cause as Error | undefined)?.cause) ?? codeOf(cause)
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
  try {
    return JSON.parse(text)
  } catch {
    throw notANode(address)
  }
}

/** Returns the answer, or throws it as an EncError if it is an Error message. */
export function unlessError(answer: unknown): unknown {
  const { type, code, message, ...context } = { ...(answer as object) } as Record<string, unknown>
  const text = (value: unknown): string => (typeof value === 'string' ? value : shown(value))
  if (type === 'Error')
    throw new EncError(text(code).slice(0, 64) as ErrorCode, text(message).slice(0, 1000), context)
  return answer
}

async function readBody(response: Response): Promise<string> {
  const pieces: Uint8Array<ArrayBuffer>[] = []
  const reader = response.body?.getReader()
  let length = 0
  for (let piece = await reader?.read(); piece?.value; piece = await reader?.read()) {
    length += piece.value.length
    if (length > MAX_ANSWER_BYTES) {
      await reader!.cancel()
      return ''
    }
    pieces.push(piece.value)
  }
  return textOf(new Uint8Array(await new Blob(pieces).arrayBuffer()))
}

async function* converse(address: string, first: unknown, signal?: AbortSignal): AsyncGenerator<unknown> {
  signal?.throwIfAborted()
  const Socket = loadOptional<typeof WebSocket>('ws') ?? WebSocket
  const socket = new Socket(`${address.replace(/^http/i, 'ws')}/`)
  const unread: string[] = []
  let length = 0
  let isClosed = false
  let wake = (): void => undefined
  function close(): void {
    isClosed = true
    socket.close()
    wake()
  }
  socket.onopen = () => socket.send(JSON.stringify(first))
  socket.onmessage = ({ data }) => {
    if (isClosed) return
    unread.push(String(data))
    length += unread.at(-1)!.length
    if (length > MAX_UNREAD_LENGTH) close()
    wake()
  }
  socket.onerror = close
  socket.onclose = close
  signal?.addEventListener('abort', close)
  try {
    while (!signal?.aborted && (unread.length > 0 || !isClosed)) {
      const text = unread.shift()
      if (text === undefined) {
        await new Promise<void>((resolve) => {
          wake = resolve
        })
        continue
      }
      length -= text.length
      yield parseAnswer(address, text)
    }
  } finally {
    signal?.removeEventListener('abort', close)
    close()
  }
}

export function httpTransport(url: string): Transport {
  const address = url.replace(/\/+$/, '')
  return {
    address,
    async request(path, body, signal) {
      const post = {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify(body),
      }
      const request = new AbortController()
      const abort = (): void => request.abort()
      const timer = setTimeout(abort, TIMEOUT_MS)
      signal?.addEventListener('abort', abort)
      let text: string
      try {
        signal?.throwIfAborted()
        const init = { ...(body !== undefined && post), redirect: 'error', signal: request.signal } as const
        text = await readBody(await fetch(address + path, init))
      } catch (cause) {
        throw signal?.aborted ? signal.reason : unreachable(address, cause)
      } finally {
        clearTimeout(timer)
        signal?.removeEventListener('abort', abort)
      }
      return parseAnswer(address, text)
    },
    converse: (first, signal) => converse(address, first, signal),
  }
}

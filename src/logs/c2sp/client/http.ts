// Requests to servers that need not be joindag's: a static host with a log's tiles, or a witness.
import { NO_REDIRECT, Unserved } from '../../../client/outage.ts'
import { type Bytes, concat } from '../../../core/bytes.ts'
import { codeOf, Refusal } from '../../../core/refusal.ts'
import { LEAST_BYTES_PER_MS } from '../../../protocol/exchanges.ts'
import { sleep } from '../../../runtime/sleep.ts'

/** An answer gets this long, and more as it comes. */
const TIMEOUT_MS = 10_000
const RATE_LIMITED = { tries: 10, waitMs: 500 }

interface Exchange {
  /** With it, the request is a POST. */
  body?: string
  maxBytes: number
  signal?: AbortSignal
}

export interface Answer {
  status: number
  type: string
  /** It is cut short after the piece that passes `maxBytes`. */
  body: Bytes
}

export async function exchange(url: string, { body, maxBytes, signal }: Exchange): Promise<Answer> {
  signal?.throwIfAborted()
  const request = new AbortController()
  const abort = (): void => request.abort()
  const startMs = performance.now()
  let timer = setTimeout(abort, TIMEOUT_MS)
  signal?.addEventListener('abort', abort)
  try {
    const method = body === undefined ? 'GET' : 'POST'
    const response = await fetch(url, { method, body, ...NO_REDIRECT, signal: request.signal })
    const reader = response.body?.getReader()
    const pieces: Bytes[] = []
    for (let length = 0; reader && length <= maxBytes; ) {
      const { value } = await reader.read()
      if (!value) break
      if (pieces.push(value) === 1024) pieces.push(concat(...pieces.splice(0)))
      length += value.length
      clearTimeout(timer)
      const leftMs = startMs + TIMEOUT_MS + length / LEAST_BYTES_PER_MS - performance.now()
      timer = setTimeout(abort, Math.min(TIMEOUT_MS, leftMs))
    }
    const type = response.headers.get('content-type') ?? ''
    return { status: response.status, type, body: concat(...pieces) }
  } catch (cause) {
    signal?.throwIfAborted()
    const why = request.signal.aborted ? 'timed out' : codeOf((cause as Error).cause)
    const problem = `nothing answers at ${url}${why ? ` (${why})` : ''}`
    throw new Refusal('NODE_UNREACHABLE', `${problem}; check the address, or try again later`, { cause })
  } finally {
    clearTimeout(timer)
    signal?.removeEventListener('abort', abort)
    abort()
  }
}

/** A log's files by their paths, wherever they are. It gives null for one that is not there. */
export type LogFiles = (path: string, maxBytes: number) => Promise<Bytes | null>

export function filesAt(prefix: string, signal?: AbortSignal): LogFiles {
  return async (path, maxBytes) => {
    const url = `${prefix.replace(/\/+$/, '')}/${path}`
    for (let tries = 1; ; tries++) {
      const { status, type, body } = await exchange(url, { maxBytes, signal })
      // Some hosts answer 403 for a file that they lack.
      if ([403, 404, 410].includes(status)) return null
      if (status === 200 && !/html|json/i.test(type)) return body
      if (status === 200) throw new Unserved('NOT_A_LOG', `${url} is a web page, not a log's file`)
      if (status < 400) throw new Unserved('NOT_A_LOG', `${url} redirects; give the address that it leads to`)
      if (status !== 429 || tries === RATE_LIMITED.tries)
        throw new Unserved('UNAVAILABLE', `${url} answers HTTP ${status}; try again later`)
      await sleep(tries * RATE_LIMITED.waitMs, signal)
    }
  }
}

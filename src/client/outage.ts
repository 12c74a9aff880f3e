// An outage is trouble on the way to a node, or a node that cannot answer just now. It says nothing of the node's honesty.
import { randomBytes, toHex } from '../core/bytes.ts'
import { isStoreFault, Refusal } from '../core/refusal.ts'
import { sleep } from '../runtime/sleep.ts'

const RETRY_MS = { first: 100, most: 5000 }

const OUTAGES = [
  'NODE_UNREACHABLE',
  'NOT_A_NODE',
  'NO_PEER',
  'NO_PROOF',
  'STALE_HEAD',
  'NO_STREAM',
  'HISTORY_BUILDING',
  'STALE_ANSWER',
  'RATE_LIMITED',
  'TOO_MANY_STREAMS',
  'UNAVAILABLE',
  'STOPPING',
  'INTERNAL',
  'INTERNAL_ERROR',
]

/** An answer whose HTTP status says to come back later. Its code may be a gateway's, and so anything. */
export class Unserved extends Refusal {}

export const isOutage = (error: unknown): error is Refusal =>
  error instanceof Unserved ||
  (error instanceof Refusal && OUTAGES.includes(error.code)) ||
  isStoreFault(error)

/** A node sends none of these statuses, so the body is a proxy's, whatever it looks like. */
export const isGatewayStatus = (status: number): boolean => status > 500 && status !== 503

/** What an HTTP error means when its body is not the node's own. */
export function proxyRefusal(address: string, status: number): Refusal {
  // A browser gives a redirect the status 0.
  if (status < 400)
    return new Refusal(
      'NODE_UNREACHABLE',
      `${address} answers with a redirect; give the address that it leads to`,
    )
  const answers = `${address} answers HTTP ${status}`
  if (status === 429) return new Refusal('RATE_LIMITED', `${answers}; send fewer requests`)
  if (status === 413)
    return new Refusal('BODY_TOO_LARGE', `${answers}; the proxy there must take larger requests`)
  if (status >= 500 || status === 408)
    return new Refusal(
      'NODE_UNREACHABLE',
      `${answers}: the proxy there cannot reach its node; try again later`,
    )
  return new Refusal('NOT_A_NODE', `${answers}, and not as a node does; check the address, and any proxy`)
}

/** A redirect is not followed. Under `redirect: 'error'`, Node's fetch loses its signal at a garbage collection. */
export const NO_REDIRECT = { redirect: 'manual' } as const

/** A URL that no cache has seen. A node ignores the added parameter. */
export const uncached = (url: string): string =>
  `${url}${url.includes('?') ? '&' : '?'}fresh=${toHex(randomBytes(8))}`

export const staleAnswer = (problem: string): Refusal =>
  new Refusal('STALE_ANSWER', `${problem}; a cache on the way gives old answers, and must obey Cache-Control`)

export interface OutageOptions {
  /** Called with the cause when an outage begins or changes, and with null when it is over. */
  onOutage?(cause: Refusal | null): void
}

/** Paces the attempts of a call that outlasts outages, and reports each outage once. */
export class Retries {
  readonly #options: OutageOptions
  #waitMs = 0
  #reported: string | undefined

  constructor(options: OutageOptions) {
    this.#options = options
  }

  /** The waits double, and vary so that a node's clients do not all come back at once. */
  async failed(cause: Refusal, signal: AbortSignal | undefined): Promise<void> {
    signal?.throwIfAborted()
    if (cause.code !== this.#reported) this.#options.onOutage?.(cause)
    this.#reported = cause.code
    await this.wait(signal)
  }

  wait(signal: AbortSignal | undefined): Promise<void> {
    this.#waitMs = Math.min(RETRY_MS.most, 2 * this.#waitMs || RETRY_MS.first)
    return sleep(this.#waitMs * (1 - Math.random() / 4), signal)
  }

  /** The node has answered. */
  reached(): void {
    if (this.#reported) this.#options.onOutage?.(null)
    this.#reported = undefined
  }

  /** The call has got something done, so the next wait is a short one. */
  advanced(): void {
    this.#waitMs = 0
  }
}

// ENC's node API, whichever transport carries it.

import * as z from 'zod'
import { isStoreFault } from '../../../core/refusal.ts'
import type { Caller } from '../../../http/proxies.ts'
import { RateLimit } from '../../../runtime/rate-limit.ts'
import { Hex32, UintText } from '../../../runtime/shapes.ts'
import { readClaimedCommit } from '../rules/commit.ts'
import { EncError, parseAs } from '../rules/errors.ts'
import { receiptOf } from '../rules/event.ts'
import type { EnclaveLog } from '../store/enclave-log.ts'
import type { EnclaveStore } from '../store/enclave-store.ts'
import { Arrivals } from './arrivals.ts'
import { pull } from './pull.ts'
import { bundleProof, inclusionProof, query, stateProof } from './reads.ts'
import { Sequencer } from './sequencer.ts'
import { type Reader, readSealed, Sessions } from './sessions.ts'
import type { HostSetup } from './setup.ts'

interface ApiRequest {
  method: string
  /** The path and its query. */
  url: string
  body?: unknown
}

/** Over libp2p, `client` is the peer's id. */
export type Asker = Pick<Caller, 'client' | 'isLocal'>

export type Route = (request: { parts: string[]; query: URLSearchParams; body: unknown }) => unknown
type Read = (store: EnclaveStore, reader: Reader) => unknown

export const RANGE = z.object({ from: UintText, to: UintText.optional() })
export const SIZE = z.object({ size: UintText.optional() })

export const fieldOf = (body: unknown, name: string): unknown =>
  (body as Record<string, unknown> | null | undefined)?.[name]

/** A commit's `type` may be anything, so `exp` marks it. `sig` does too, so that a commit without `exp` gets the right error. */
export const isCommit = (body: unknown): boolean =>
  fieldOf(body, 'exp') !== undefined || fieldOf(body, 'sig') !== undefined

export class EnclaveApi {
  readonly setup: HostSetup
  /** By method and path, where `:id` stands for 64 hex digits. */
  readonly routes: Map<string, Route>
  readonly sessions: Sessions
  readonly sequencer: Sequencer
  readonly arrivals: Arrivals
  readonly #rates: { local: RateLimit; remote: RateLimit }
  /** What `GET /` answers. */
  readonly about: Record<string, unknown>

  constructor(setup: HostSetup) {
    const { store, settings } = setup
    this.setup = setup
    this.sessions = new Sessions(store)
    this.sequencer = new Sequencer(setup)
    this.arrivals = new Arrivals(setup)
    this.#rates = {
      local: new RateLimit({ perSecond: settings.enclaveLocalRate }),
      remote: new RateLimit({ perSecond: settings.enclaveRate }),
    }
    this.about = { seq_pub: store.signer.publicKey }
    this.routes = new Map<string, Route>([
      ['GET /', () => this.about],
      ['POST /', ({ body }) => this.#post(body)],
      ['POST /inclusion', ({ body }) => this.#answer('Inclusion_Proof', body, inclusionProof)],
      ['POST /bundle', ({ body }) => this.#answer('Bundle_Proof', body, bundleProof)],
      ['POST /state', ({ body }) => this.#answer('State_Proof', body, stateProof)],
      ['POST /upload', ({ body }) => this.#upload(body)],
      ['GET /:id/sth', ({ parts }) => this.#signedHead(store.log(parts[0]!))],
      ['GET /:id/consistency', ({ parts, query }) => this.#consistency(store.log(parts[0]!), query)],
    ])
  }

  admit({ client, isLocal }: Asker): void {
    const limit = isLocal ? this.#rates.local : this.#rates.remote
    if (!limit.admit(client))
      throw new EncError('RATE_LIMITED', `send at most ${limit.rate.perSecond} requests a second`)
  }

  async handle({ method, url, body }: ApiRequest): Promise<unknown> {
    const [path = '', search] = url.split('?', 2)
    const parts = path
      .split('/')
      .filter(Boolean)
      .map((part) => Hex32.safeParse(part).data ?? part)
    const pattern = parts.map((part) => (/^[0-9a-f]{64}$/.test(part) ? ':id' : part.replace(':', '')))
    const route = this.routes.get(`${method} /${pattern.join('/')}`)
    if (route) return route({ parts, query: new URLSearchParams(search), body })
    if (['sth', 'consistency'].includes(parts[1]!) && method === 'GET')
      throw new EncError('ENCLAVE_NOT_FOUND', "an enclave's id is 64 hex digits")
    throw new EncError('NOT_FOUND', `there is no route ${method} ${path.slice(0, 200)}; start from GET /`)
  }

  /** The error as a client may see it. A failure of the disk stops the node. */
  explain(error: unknown): EncError {
    if (error instanceof EncError) return error
    if (isStoreFault(error)) this.setup.onFault(error)
    this.setup.log.error({ error: (error as Error).stack }, 'an enclave request failed')
    return new EncError('INTERNAL_ERROR', 'the node failed; its log says why')
  }

  async commit(body: unknown): Promise<object> {
    return { type: 'Receipt', ...receiptOf(await this.sequencer.submit(readClaimedCommit(body))) }
  }

  reader(type: string, body: unknown): Reader {
    const sealed = readSealed(type, body)
    this.setup.store.log(sealed.enclave)
    return this.sessions.open(sealed)
  }

  async #answer(type: string, body: unknown, read: Read): Promise<object> {
    const reader = this.reader(type, body)
    return { type: 'Response', content: reader.encrypt(await read(this.setup.store, reader)) }
  }

  async #upload(body: unknown): Promise<object> {
    const reader = this.sessions.open(readSealed('Upload', body))
    return { type: 'Response', content: reader.encrypt(await this.arrivals.receive(reader)) }
  }

  #post(body: unknown): Promise<object> {
    const type = fieldOf(body, 'type')
    if (type === 'Query' && !isCommit(body)) return this.#answer(type, body, query)
    if (type === 'Pull' && !isCommit(body)) return this.#answer(type, body, pull)
    return this.commit(body)
  }

  /** A replica gives the sequencer's head, and says whose it is. */
  #signedHead({ head }: EnclaveLog): object {
    if (!head.signed)
      throw new EncError('UNAVAILABLE', 'this node is still copying the enclave; ask again shortly')
    const { by, sth } = head.signed
    return by === this.setup.store.signer.publicKey ? sth : { ...sth, sequencer: by }
  }

  #consistency(log: EnclaveLog, given: URLSearchParams): object {
    const size = log.head.bundles
    const { from, to = size } = parseAs('INVALID_RANGE', 'the query', RANGE, Object.fromEntries(given))
    if (from < 1 || from > to || to > size)
      throw new EncError('INVALID_RANGE', `the sizes must keep to 1 <= from <= to <= ${size}`)
    return { ts1: from, ts2: to, p: log.consistency(from, to) }
  }
}

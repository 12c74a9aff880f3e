import * as z from 'zod/mini'
import { type Bytes, concat, toHex } from '../core/bytes.ts'
import { parseJson } from '../core/json.ts'
import { codeOf, orNull, Refusal } from '../core/refusal.ts'
import { MAX_BLOCK_BYTES, MAX_PENDING_MS } from '../net/blocks/messages.ts'
import { LEAST_BYTES_PER_MS } from '../protocol/exchanges.ts'
import type { PageQuery } from '../protocol/history.ts'
import { sleep } from '../runtime/sleep.ts'
import * as api from './api-schemas.ts'
import { resumedEvents } from './event-stream.ts'
import { isGatewayStatus, NO_REDIRECT, type OutageOptions, proxyRefusal, Unserved } from './outage.ts'

/** A whole answer gets twice this time, and more as it comes, so that a trickle cannot hold a call for ever. */
const TIMEOUT_MS = 15_000
/** The largest answer is a full outbox, or an epoch in hex. */
const MAX_ANSWER_LENGTH = 8 * 2 ** 20

export type Status = z.output<typeof api.Status>
export type WriteInfo = z.output<typeof api.WriteInfo>

export type PinInfo = z.output<typeof api.PinInfo>
export type PinRequest = z.output<typeof api.PinRequest>

/** @internal One HTTP request. It follows no redirect. */
export type Send = (
  url: string,
  request: {
    method: 'GET' | 'POST'
    headers: Record<string, string>
    body?: string | Bytes
    signal: AbortSignal
  },
) => Promise<{ status: number; pieces: AsyncIterable<Bytes> }>

const sendByFetch: Send = async (url, { body, ...request }) => {
  const response = await fetch(url, {
    ...request,
    ...(body === undefined ? { cache: 'no-store' } : { body: body as string | Uint8Array<ArrayBuffer> }),
    ...NO_REDIRECT,
  })
  const reader = response.body?.getReader()
  async function* pieces(): AsyncGenerator<Bytes> {
    for (let piece = await reader?.read(); piece?.value; piece = await reader?.read()) yield piece.value
  }
  return { status: response.status, pieces: pieces() }
}

export interface NodeApiOptions {
  /** For routes that use the node's keys or change its settings. */
  token?: string
  signal?: AbortSignal
  /** @internal */
  send?: Send
}

/** A node's HTTP API. It checks the shape of each answer, and nothing that the answer claims. */
export class NodeApi {
  readonly url: string
  readonly signal: AbortSignal | undefined
  readonly #token: string | undefined
  readonly #send: Send

  constructor(url: string, options: NodeApiOptions = {}) {
    const { token, signal, send = sendByFetch } = options
    this.#send = send
    this.url = url.replace(/\/+$/, '')
    this.signal = signal
    this.#token = token
  }

  /** The same node, for calls that end with this signal. */
  until(signal: AbortSignal | undefined): NodeApi {
    return signal ? new NodeApi(this.url, { token: this.#token, signal, send: this.#send }) : this
  }

  #unreachable(cause: unknown): unknown {
    if (this.signal?.aborted) return this.signal.reason
    if (cause instanceof Refusal) return cause
    const why =
      (cause as Error).name === 'TimeoutError' ? 'timed out' : codeOf((cause as Error).cause ?? cause)
    const cure = 'start one with "joindag devnet" or "joindag run", or give its address with --api'
    return new Refusal(
      'NODE_UNREACHABLE',
      `no node answers at ${this.url}${why ? ` (${why})` : ''}; ${cure}`,
      { cause },
    )
  }

  #strange(): Refusal {
    return new Refusal('NOT_A_NODE', `what answers at ${this.url} is not a joindag API; check --api`)
  }

  /** An answer's body, piece by piece. Once it has begun, the node may be silent for `idleMs` at most. */
  async *stream(path: string, body?: unknown, idleMs = TIMEOUT_MS): AsyncGenerator<Bytes> {
    const [request, isRaw] = [new AbortController(), body instanceof Uint8Array]
    const abort = (): void => request.abort(new DOMException('the node is silent', 'TimeoutError'))
    let timer = setTimeout(abort, TIMEOUT_MS + (isRaw ? (body as Bytes).length / LEAST_BYTES_PER_MS : 0))
    this.signal?.addEventListener('abort', abort)
    try {
      this.signal?.throwIfAborted()
      const response = await this.#send(this.url + path, {
        method: body === undefined ? 'GET' : 'POST',
        headers: {
          ...(body !== undefined && {
            'content-type': isRaw ? 'application/octet-stream' : 'application/json',
          }),
          ...(this.#token && { authorization: `Bearer ${this.#token}` }),
        },
        body: isRaw ? (body as Bytes) : JSON.stringify(body),
        signal: request.signal,
      })
      async function* pieces(): AsyncGenerator<Bytes> {
        for await (const piece of response.pieces) {
          clearTimeout(timer)
          yield piece
          timer = setTimeout(abort, idleMs)
        }
      }
      if (response.status >= 200 && response.status < 300) return yield* pieces()
      if (isGatewayStatus(response.status)) throw proxyRefusal(this.url, response.status)
      const { error } = await this.#parse(api.Failure, pieces()).catch((cause) => {
        throw codeOf(cause) === 'NOT_A_NODE' ? proxyRefusal(this.url, response.status) : cause
      })
      const isForNow = response.status === 429 || response.status >= 500
      throw new (isForNow ? Unserved : Refusal)(error.code, error.message)
    } catch (cause) {
      throw this.#unreachable(cause)
    } finally {
      clearTimeout(timer)
      this.signal?.removeEventListener('abort', abort)
      request.abort()
    }
  }

  #decode<T>(schema: z.ZodMiniType<T>, text: string): T {
    const value = parseJson(text, (problem, syntax) =>
      syntax
        ? this.#strange()
        : new Refusal('NOT_A_NODE', `the answer from ${this.url} ${problem}; check --api`),
    )
    try {
      return schema.parse(value)
    } catch {
      throw this.#strange()
    }
  }

  /** A whole answer, of a bounded size and within a bounded time. */
  async #whole(pieces: AsyncIterable<Bytes>, most = MAX_ANSWER_LENGTH): Promise<Bytes> {
    const dueMs = performance.now() + 2 * TIMEOUT_MS
    const held: Bytes[] = []
    let length = 0
    for await (const piece of pieces) {
      length += piece.length
      if (length > most) throw this.#strange()
      if (held.push(piece) === 1024) held.push(concat(...held.splice(0)))
      if (performance.now() > dueMs + length / LEAST_BYTES_PER_MS)
        throw new Refusal('NODE_UNREACHABLE', `the answer from ${this.url} comes too slowly; try again later`)
    }
    return concat(...held)
  }

  async #text(pieces: AsyncIterable<Bytes>): Promise<string> {
    return new TextDecoder().decode(await this.#whole(pieces))
  }

  async #parse<T>(schema: z.ZodMiniType<T>, pieces: AsyncIterable<Bytes>): Promise<T> {
    return this.#decode(schema, await this.#text(pieces))
  }

  #call<T>(schema: z.ZodMiniType<T>, path: string, body?: unknown): Promise<T> {
    return this.#parse(schema, this.stream(path, body))
  }

  /** Any route's answer, for a caller that knows its shape. */
  json(path: string, body?: unknown): Promise<unknown> {
    return this.#call(z.unknown(), path, body)
  }

  status(): Promise<Status> {
    return this.#call(api.Status, '/v1/status')
  }

  peers(): Promise<z.output<typeof api.PeerList>> {
    return this.#call(api.PeerList, '/v1/peers')
  }

  proof(keys: Bytes[], epoch?: number): Promise<z.output<typeof api.StateProof>> {
    return this.#call(api.StateProof, '/v1/proofs', { keys: keys.map(toHex), epoch })
  }

  recentEpochs(): Promise<z.output<typeof api.RecentEpochs>> {
    return this.#call(api.RecentEpochs, '/v1/epochs')
  }

  /** @internal */
  feed(to?: number): Promise<z.output<typeof api.Feed>> {
    return this.#call(api.Feed, `/v1/feed${to === undefined ? '' : `?to=${to}`}`)
  }

  anchors(): Promise<z.output<typeof api.Anchors>> {
    return this.#call(api.Anchors, '/v1/anchors')
  }

  equivocations(): Promise<unknown[]> {
    return this.#call(api.Equivocations, '/v1/equivocations')
  }

  /** The latest certificate, or the first that covers an epoch. */
  certificate(epoch?: number): Promise<string> {
    return this.#text(this.stream(`/v1/certificate${epoch === undefined ? '' : `?epoch=${epoch}`}`))
  }

  handovers(): Promise<string[]> {
    return this.#call(api.Notes, '/v1/handovers')
  }

  doubleVotes(): Promise<unknown[]> {
    return this.#call(api.Equivocations, '/v1/double-votes')
  }

  async setNextNotaries(keys: string[] | null): Promise<void> {
    await this.#call(api.Ok, '/v1/notary/next', { keys })
  }

  acceptLoss(): Promise<z.output<typeof api.Resumed>> {
    return this.#call(api.Resumed, '/v1/backup/accept-loss', {})
  }

  async resumeVoting(): Promise<void> {
    await this.#call(api.Ok, '/v1/notary/resume', {})
  }

  state(key: Bytes, epoch?: number): Promise<z.output<typeof api.StateRead>> {
    return this.#call(api.StateRead, `/v1/state/${toHex(key)}${epoch === undefined ? '' : `?epoch=${epoch}`}`)
  }

  epoch(epoch: number): Promise<z.output<typeof api.EpochInfo>> {
    return this.#call(api.EpochInfo, `/v1/epochs/${epoch}`)
  }

  checkpoint(epoch: number): Promise<z.output<typeof api.EpochExport>> {
    return this.#call(api.EpochExport, `/v1/checkpoints/${epoch}`)
  }

  async original(hash: Bytes): Promise<Bytes | null> {
    return (
      (await orNull('ORIGINAL_UNKNOWN', this.#call(api.OriginalBytes, `/v1/originals/${toHex(hash)}`)))
        ?.bytes ?? null
    )
  }

  /** Null if the node no longer holds that epoch. */
  history(query: PageQuery, epoch: number): Promise<z.output<typeof api.HistoryPage> | null> {
    const { key, writer, from, to, isBackwards, limit } = query
    const names = `${key ? `key=${toHex(key)}&` : ''}${writer ? `writer=${toHex(writer)}&` : ''}`
    const range = `from=${from}&to=${to}&backwards=${isBackwards}&limit=${limit}&epoch=${epoch}`
    const page = this.#of(
      'history',
      this.#call(api.HistoryPage, `/v1/history?${names}${range}&entries=false`),
    )
    return orNull(['EPOCH_PRUNED', 'EPOCH_UNKNOWN'], page)
  }

  /** Unchecked bytes, or null if neither the node nor its peers have them. It waits while the node is fetching. */
  async block(hash: Bytes, root: Bytes): Promise<Bytes | null> {
    const path = `/v1/blocks/${toHex(hash)}?root=${toHex(root)}`
    for (const untilMs = performance.now() + MAX_PENDING_MS; ; await sleep(100, this.signal)) {
      try {
        return await orNull(
          'BLOCK_UNKNOWN',
          this.#of('files', this.#whole(this.stream(path), MAX_BLOCK_BYTES)),
        )
      } catch (error) {
        if (codeOf(error) !== 'BLOCK_PENDING' || performance.now() > untilMs) throw error
      }
    }
  }

  async addBlock(block: Bytes): Promise<void> {
    await this.#call(api.BlockHash, '/v1/blocks', block)
  }

  async claimBlock(hash: Bytes): Promise<boolean> {
    return (await this.#call(api.BlockHeld, `/v1/blocks/${toHex(hash)}/claim`, {})).held
  }

  pins(): Promise<z.output<typeof api.PinList>> {
    return this.#of('files', this.#call(api.PinList, '/v1/pins'))
  }

  addPin(pin: PinRequest): Promise<PinInfo> {
    return this.#of('files', this.#call(api.PinInfo, '/v1/pins', z.encode(api.PinRequest, pin)))
  }

  async removePin(pin: PinRequest): Promise<void> {
    await this.#of('files', this.#call(api.Ok, '/v1/pins/remove', z.encode(api.PinRequest, pin)))
  }

  /** The answer of a route that a node may lack. */
  #of<T>(service: 'history' | 'files', answer: Promise<T>): Promise<T> {
    return answer.catch((error) => {
      if (codeOf(error) !== 'NOT_FOUND') throw error
      const problem = `the node at ${this.url} runs with --no-${service}, or is of an earlier release`
      throw new Refusal(`NO_${service.toUpperCase()}`, `${problem}; ask another node`)
    })
  }

  async submit(delta: Bytes): Promise<void> {
    await this.#call(api.Accepted, '/v1/deltas', { delta: toHex(delta) })
  }

  delta(id: Bytes): Promise<z.output<typeof api.DeltaInfo> | null> {
    return orNull('DELTA_UNKNOWN', this.#call(api.DeltaInfo, `/v1/deltas/${toHex(id)}`))
  }

  addWrite(write: z.output<typeof api.WriteRequest>): Promise<WriteInfo> {
    return this.#call(api.WriteInfo, '/v1/writes', z.encode(api.WriteRequest, write))
  }

  write(id: string): Promise<WriteInfo> {
    return this.#call(api.WriteInfo, `/v1/writes/${encodeURIComponent(id)}`)
  }

  cancelWrite(id: string): Promise<WriteInfo> {
    return this.#call(api.WriteInfo, `/v1/writes/${encodeURIComponent(id)}/cancel`, {})
  }

  writes(): Promise<WriteInfo[]> {
    return this.#call(z.array(api.WriteInfo), '/v1/writes')
  }

  async switchFork(transcript: Bytes): Promise<void> {
    await this.#call(api.Ok, '/v1/forks/switch', { transcript: toHex(transcript) })
  }

  /** It resumes after an outage, with the heads that it missed. It ends only by throwing, as when it cannot open at all. */
  events(options: OutageOptions = {}): AsyncGenerator<api.NodeEvent> {
    return resumedEvents(this, () => this.#connectEvents(), options)
  }

  async *#connectEvents(): AsyncGenerator<api.NodeEvent | null> {
    const decoder = new TextDecoder()
    let rest = ''
    let isOpen = false
    try {
      for await (const piece of this.stream('/v1/events', undefined, 3 * TIMEOUT_MS)) {
        const frames = (rest + decoder.decode(piece, { stream: true })).split('\n\n')
        rest = frames.pop()!
        if (rest.length > MAX_ANSWER_LENGTH) throw this.#strange()
        for (const frame of frames.filter((text) => /^(:|event: )/.test(text))) {
          isOpen = true
          const [, name = '', data = ''] = /^event: (\w+)\ndata: (.*)$/.exec(frame) ?? []
          const schema = Object.hasOwn(api.EVENTS, name) && api.EVENTS[name as keyof typeof api.EVENTS]
          yield schema ? ({ name, data: this.#decode<unknown>(schema, data) } as api.NodeEvent) : null
        }
      }
    } catch (error) {
      if (codeOf(error) !== 'NODE_UNREACHABLE') throw error
    }
    if (isOpen) throw new Refusal('NODE_UNREACHABLE', `the event stream from ${this.url} broke off`)
    // If the node is away too, this says so.
    await this.status()
    throw new Refusal(
      'NO_STREAM',
      `${this.url} answers requests, but its event stream does not open; a proxy must pass /v1/events unbuffered`,
    )
  }
}

// What the node's HTTP servers share: their bounds, their headers, JSON bodies, and taking a port.

import type { AddressInfo } from 'node:net'
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest } from 'fastify'
import { formatEndpoint, parseEndpoint } from '../client/endpoint.ts'
import { parseJson } from '../core/json.ts'
import { attempt, codeOf, Refusal } from '../core/refusal.ts'
import { corsHeaders } from './origins.ts'
import { boundConnections } from './places.ts'

const REQUEST_TIMEOUT_MS = 10_000
const IDLE_TIMEOUT_MS = 60_000

/** Every answer has these, unless its route knows better. */
export const DEFAULT_HEADERS = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' }
/** Every 429 has this. No rate is under one a second. */
export const RETRY_AFTER = { 'retry-after': '1' }

export interface AppOptions {
  maxBodyBytes: number
  maxConnections: number
  /** The origins whose pages may read the answer to this request. */
  originsFor(request: FastifyRequest): readonly string[]
  /** The status and the body with which to answer an error. */
  explain(error: unknown, request: FastifyRequest): [status: number, body: object]
}

const refuseBody = (problem: string, syntax?: string): Refusal =>
  new Refusal('BAD_REQUEST', `the body ${syntax ? 'must be JSON' : problem}`)

export function createApp({
  maxBodyBytes,
  maxConnections,
  originsFor,
  explain,
}: AppOptions): FastifyInstance {
  /** On the raw response, so that a route that takes it over has them too. */
  function setHeaders(request: FastifyRequest, { raw }: FastifyReply): void {
    const headers = { ...DEFAULT_HEADERS, ...corsHeaders(originsFor(request), request.headers.origin) }
    for (const [name, value] of Object.entries(headers)) raw.setHeader(name, value)
  }
  function sendError(error: unknown, request: FastifyRequest, reply: FastifyReply): void {
    const [status, body] = explain(error, request)
    reply.headers({ ...DEFAULT_HEADERS, ...(status === 429 && RETRY_AFTER) })
    reply.code(status).type('application/json').send(body)
  }

  const app = Fastify({
    bodyLimit: maxBodyBytes,
    requestTimeout: REQUEST_TIMEOUT_MS,
    connectionTimeout: IDLE_TIMEOUT_MS,
    forceCloseConnections: true,
    frameworkErrors(error, request, reply) {
      setHeaders(request, reply)
      sendError(error, request, reply)
    },
    routerOptions: { ignoreTrailingSlash: true, maxParamLength: 2048 },
    http: { connectionsCheckingInterval: 2000 },
  })
  boundConnections(app.server, maxConnections)
  app.setErrorHandler(sendError)
  app.addHook('onRequest', async (request, reply) => setHeaders(request, reply))
  // Every body is JSON, whatever `curl -d` calls it.
  app.removeAllContentTypeParsers()
  app.addContentTypeParser('*', { parseAs: 'string' }, (_request, text, done) => {
    const body = attempt(() => parseJson(String(text).trim(), refuseBody))
    if (body instanceof Refusal) done(body)
    else done(null, body)
  })
  return app
}

/** Returns `HOST:PORT` as a client on this machine would dial it. `flag` is the setting that gave the address. */
export async function listen(app: FastifyInstance, address: string, flag: string): Promise<string> {
  const endpoint = parseEndpoint(address)
  await app.listen(endpoint).catch((cause) => {
    if (codeOf(cause) === 'EADDRINUSE')
      throw new Refusal(
        'PORT_IN_USE',
        `${address} is already in use; stop what listens there, or give another ${flag}`,
      )
    throw new Refusal(
      'CANNOT_LISTEN',
      `cannot listen on ${address} (${codeOf(cause)}); give another ${flag}`,
      { cause },
    )
  })
  const { port } = app.server.address() as AddressInfo
  return formatEndpoint({
    host: ['0.0.0.0', '::'].includes(endpoint.host) ? '127.0.0.1' : endpoint.host,
    port,
  })
}

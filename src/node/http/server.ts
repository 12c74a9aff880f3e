import { timingSafeEqual } from 'node:crypto'
import type { AddressInfo } from 'node:net'
import Fastify, { type FastifyReply, type FastifyRequest } from 'fastify'
import type * as z from 'zod'
import { formatEndpoint, parseEndpoint } from '../../api/endpoint.ts'
import { type Bytes, parseHex } from '../../core/bytes.ts'
import { Pace } from '../../core/pace.ts'
import { RecentMap } from '../../core/recent-map.ts'
import { codeOf, messageOf, Refusal } from '../../core/refusal.ts'
import { TokenBucket } from '../../core/token-bucket.ts'
import type { Peer } from '../peer.ts'
import { chainRoutes } from './chain-routes.ts'
import { eventRoutes } from './event-routes.ts'
import { explorerRoutes } from './explorer-routes.ts'
import { operatorRoutes } from './operator-routes.ts'
import { HttpRefusal, type Route } from './route.ts'
import { writeRoutes } from './write-routes.ts'

const MAX_BODY_BYTES = 64 * 1024
const MAX_CONNECTIONS = 512
const REQUEST_TIMEOUT_MS = 10_000
const IDLE_TIMEOUT_MS = 60_000
/** Requests from one address other than loopback. */
const REQUEST_RATE = { burst: 500, perSecond: 100 }

export interface Api {
  address: string
  /** Requests wait until this is called. */
  open(): void
  close(): Promise<void>
}

export function routesOf(peer: Peer): Route[] {
  return [
    ...chainRoutes(peer),
    ...writeRoutes(peer),
    ...eventRoutes(peer),
    ...operatorRoutes(peer),
    ...explorerRoutes(peer),
  ]
}

function parse(schema: z.ZodType | undefined, value: unknown): unknown {
  const result = schema?.safeParse(value)
  if (!result || result.success) return result?.data
  const { path, message } = result.error.issues[0]!
  const subject = path.length > 0 ? `"${path.join('.')}"` : 'the body'
  throw new Refusal(
    'BAD_REQUEST',
    message.startsWith('must') ? `${subject} ${message}` : `${subject} is wrong: ${message}`,
  )
}

function checkToken(request: FastifyRequest, token: Bytes): void {
  const given = parseHex(/^Bearer (.*)$/i.exec(request.headers.authorization ?? '')?.[1] ?? '')
  if (given?.length === token.length && timingSafeEqual(given, token)) return
  throw new HttpRefusal(
    401,
    'UNAUTHORIZED',
    "send the api-token in the node's data directory as a bearer token",
  )
}

function explainListen(error: unknown, address: string): Refusal {
  if (codeOf(error) === 'EADDRINUSE') {
    return new Refusal(
      'PORT_IN_USE',
      `${address} is already in use; stop what listens there, or give another --api`,
    )
  }
  return new Refusal('CANNOT_LISTEN', `cannot listen on ${address} (${codeOf(error)}); give another --api`, {
    cause: error,
  })
}

export async function startApi(peer: Peer, token: Bytes): Promise<Api> {
  const { settings, log } = peer.setup

  function sendError(error: unknown, _request: FastifyRequest, reply: FastifyReply): void {
    const { statusCode = 500 } = error as { statusCode?: number }
    let refusal = new HttpRefusal(500, 'INTERNAL', 'the node failed; its log says why')
    if (error instanceof HttpRefusal) refusal = error
    else if (error instanceof Refusal && !error.code.startsWith('STORE_'))
      refusal = new HttpRefusal(400, error.code, error.message)
    else if (statusCode === 413)
      refusal = new HttpRefusal(413, 'BODY_TOO_LARGE', `the body is over ${MAX_BODY_BYTES} bytes`)
    else if (statusCode < 500) refusal = new HttpRefusal(statusCode, 'BAD_REQUEST', messageOf(error))
    else log.error({ error: (error as Error).stack }, 'a request failed')
    reply
      .code(refusal.status)
      .type('application/json')
      .send({ error: { code: refusal.code, message: refusal.message } })
  }

  const app = Fastify({
    bodyLimit: MAX_BODY_BYTES,
    requestTimeout: REQUEST_TIMEOUT_MS,
    connectionTimeout: IDLE_TIMEOUT_MS,
    forceCloseConnections: true,
    frameworkErrors: sendError,
    routerOptions: { ignoreTrailingSlash: true, maxParamLength: 256 },
    http: { connectionsCheckingInterval: 2000 },
  })
  app.server.maxConnections = MAX_CONNECTIONS
  app.setErrorHandler(sendError)
  app.setNotFoundHandler(({ method, url }) => {
    throw new HttpRefusal(
      404,
      'NOT_FOUND',
      `there is no route ${method} ${url.slice(0, 200)}; start from GET /v1/status`,
    )
  })
  // Every body is JSON, whatever `curl -d` calls it.
  app.removeAllContentTypeParsers()
  app.addContentTypeParser('*', { parseAs: 'string' }, (_request, text, done) => {
    try {
      done(null, JSON.parse(String(text).trim()))
    } catch {
      done(new Refusal('BAD_REQUEST', 'the body must be JSON'))
    }
  })

  const opened = Promise.withResolvers<void>()
  const pace = new Pace()
  const buckets = new RecentMap<string, TokenBucket>(4096)
  app.addHook('onRequest', async ({ ip }, reply) => {
    reply.header('x-content-type-options', 'nosniff')
    await opened.promise
    await pace.turn()
    if (/^(::1$|(::ffff:)?127\.)/.test(ip)) return
    const bucket = buckets.get(ip) ?? new TokenBucket(REQUEST_RATE)
    buckets.set(ip, bucket)
    if (bucket.waitMs(Date.now()) > 0)
      throw new HttpRefusal(429, 'RATE_LIMITED', `send at most ${REQUEST_RATE.perSecond} requests a second`)
    bucket.spend(1, Date.now())
  })

  for (const { method, path, needsToken, params, query, body, answer, status, handle } of routesOf(peer)) {
    app.route({
      method,
      url: path,
      exposeHeadRoute: answer !== undefined,
      async handler(request, reply) {
        if (needsToken) checkToken(request, token)
        const given = {
          params: parse(params, request.params),
          query: parse(query, request.query),
          body: parse(body, request.body),
        }
        const result = await handle(given, reply)
        return answer ? reply.code(status ?? 200).send(answer.encode(result)) : reply
      },
    })
  }

  const endpoint = parseEndpoint(settings.api)
  await app.listen(endpoint).catch((error) => {
    throw explainListen(error, settings.api)
  })
  const { port } = app.server.address() as AddressInfo
  const host = ['0.0.0.0', '::'].includes(endpoint.host) ? '127.0.0.1' : endpoint.host
  return { address: formatEndpoint({ host, port }), open: opened.resolve, close: () => app.close() }
}

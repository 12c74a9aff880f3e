import { isStoreFault } from '../core/refusal.ts'
import '../runtime/polyfill.ts'
import { timingSafeEqual } from 'node:crypto'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { Logger } from 'pino'
import * as z from 'zod'
import { type Bytes, NO_BYTES, parseHex } from '../core/bytes.ts'
import { messageOf, Refusal } from '../core/refusal.ts'
import { Pace } from '../runtime/pace.ts'
import { RateLimit } from '../runtime/rate-limit.ts'
import { shapedAs } from '../runtime/shapes.ts'
import { createApp, listen } from './app.ts'
import type { Proxies } from './proxies.ts'
import { HttpRefusal, type Route } from './route.ts'

const MAX_BODY_BYTES = 64 * 1024
/** Requests from one client that is not local. */
const REQUESTS_PER_SECOND = 100
const FOR_GOOD = 'public, max-age=31536000, immutable'

interface ApiSetup {
  address: string
  maxConnections: number
  proxies: Proxies
  /** Those whose pages may use the routes that need no token. */
  origins: readonly string[]
  token: Bytes
  log: Logger
  onFault(error: unknown): void
}

export interface Api {
  address: string
  /** Requests wait until this is called. */
  open(): void
  close(): Promise<void>
}

const parse = (subject: string, schema: z.core.$ZodType | undefined, value: unknown): unknown =>
  schema && shapedAs('BAD_REQUEST', subject, schema, value)

function checkToken(request: FastifyRequest, token: Bytes): void {
  const given = parseHex(/^Bearer (.*)$/i.exec(request.headers.authorization ?? '')?.[1] ?? '')
  if (given?.length === token.length && timingSafeEqual(given, token)) return
  throw new HttpRefusal(
    401,
    'UNAUTHORIZED',
    "send the api-token in the node's data directory as a bearer token",
  )
}

export async function startApi(
  routes: Route[],
  { address, maxConnections, proxies, origins, token, log, onFault }: ApiSetup,
): Promise<Api> {
  function explain(error: unknown, request: FastifyRequest): [number, object] {
    const { statusCode = 500 } = error as { statusCode?: number }
    let refusal = new HttpRefusal(500, 'INTERNAL', 'the node failed; its log says why')
    if (error instanceof HttpRefusal) refusal = error
    else if (isStoreFault(error))
      refusal = new HttpRefusal(503, error.code, "the node's store has failed; its log says how")
    else if (error instanceof Refusal && !error.code.startsWith('STORE_'))
      refusal = new HttpRefusal(400, error.code, error.message)
    else if (statusCode === 413)
      refusal = new HttpRefusal(
        413,
        'BODY_TOO_LARGE',
        `the body is over ${request.routeOptions.bodyLimit} bytes`,
      )
    else if (statusCode < 500) refusal = new HttpRefusal(statusCode, 'BAD_REQUEST', messageOf(error))
    else log.error({ error: (error as Error).stack }, 'a request failed')
    // The answer goes out first, since stopping closes every connection.
    if (isStoreFault(error)) setImmediate(onFault, error)
    return [refusal.status, { error: { code: refusal.code, message: refusal.message } }]
  }

  /** A preflight finds no route unless its path is public. */
  function originsFor({ method, is404, routeOptions }: FastifyRequest): readonly string[] {
    const isClosed = is404 ? method === 'OPTIONS' : (routeOptions.config as Partial<Route>).needsToken
    return isClosed ? [] : origins
  }

  const app = createApp({ maxBodyBytes: MAX_BODY_BYTES, maxConnections, originsFor, explain })
  app.setNotFoundHandler(({ method, url }) => {
    throw new HttpRefusal(
      404,
      'NOT_FOUND',
      `there is no route ${method} ${url.slice(0, 200)}; start from GET /v1/status`,
    )
  })

  const opened = Promise.withResolvers<void>()
  const pace = new Pace()
  const rate = new RateLimit({ perSecond: REQUESTS_PER_SECOND })
  app.addHook('onRequest', async ({ raw }) => {
    const { client, isLocal } = proxies.callerOf(raw)
    await opened.promise
    await pace.turn()
    if (!isLocal && !rate.admit(client))
      throw new HttpRefusal(429, 'RATE_LIMITED', `send at most ${REQUESTS_PER_SECOND} requests a second`)
  })

  function add(to: FastifyInstance, spec: Route): void {
    const { method, path, needsToken, isImmutable, params, query, body, maxRawBytes, answer, status } = spec
    to.route({
      method,
      url: path,
      config: { needsToken },
      bodyLimit: maxRawBytes ?? MAX_BODY_BYTES,
      exposeHeadRoute: answer !== undefined,
      // Before the body is read, so that a stranger cannot have a large one held.
      onRequest: async (request) => void (needsToken && checkToken(request, token)),
      async handler(request, reply) {
        const given = {
          params: parse('the path', params, request.params),
          query: parse('the query', query, request.query),
          body: maxRawBytes ? (request.body ?? NO_BYTES) : parse('the body', body, request.body),
          caller: proxies.callerOf(request.raw),
        }
        const result = await spec.handle(given, reply)
        if (isImmutable) reply.header('cache-control', FOR_GOOD)
        if (answer) return reply.code(status ?? 200).send(z.encode(answer, result))
        return result instanceof Uint8Array ? reply.type('application/octet-stream').send(result) : reply
      },
    })
  }
  for (const spec of routes) if (!spec.maxRawBytes) add(app, spec)
  app.register(async (raw) => {
    raw.removeAllContentTypeParsers()
    raw.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, bytes, done) => done(null, bytes))
    for (const spec of routes) if (spec.maxRawBytes) add(raw, spec)
  })

  const publicPaths = new Set(routes.flatMap(({ path, needsToken }) => (needsToken ? [] : [path])))
  if (origins.length > 0)
    for (const path of publicPaths) app.options(path, (_, reply) => reply.code(204).send())

  return { address: await listen(app, address, '--api'), open: opened.resolve, close: () => app.close() }
}

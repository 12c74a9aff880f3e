import { isStoreFault } from '../core/refusal.ts'
import '../runtime/polyfill.ts'
import { timingSafeEqual } from 'node:crypto'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Logger } from 'pino'
import * as z from 'zod'
import { type Bytes, parseHex } from '../core/bytes.ts'
import { messageOf, Refusal } from '../core/refusal.ts'
import { Pace } from '../runtime/pace.ts'
import { RateLimit } from '../runtime/rate-limit.ts'
import { shapedAs } from '../runtime/shapes.ts'
import { createApp, isLoopback, listen } from './app.ts'
import { HttpRefusal, type Route } from './route.ts'

const MAX_BODY_BYTES = 64 * 1024
/** Requests from one address other than loopback. */
const REQUESTS_PER_SECOND = 100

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
  {
    address,
    maxConnections,
    token,
    log,
    onFault,
  }: { address: string; maxConnections: number; token: Bytes; log: Logger; onFault(error: unknown): void },
): Promise<Api> {
  function sendError(error: unknown, reply: FastifyReply): void {
    const { statusCode = 500 } = error as { statusCode?: number }
    let refusal = new HttpRefusal(500, 'INTERNAL', 'the node failed; its log says why')
    if (error instanceof HttpRefusal) refusal = error
    else if (isStoreFault(error))
      refusal = new HttpRefusal(503, error.code, "the node's store has failed; its log says how")
    else if (error instanceof Refusal && !error.code.startsWith('STORE_'))
      refusal = new HttpRefusal(400, error.code, error.message)
    else if (statusCode === 413)
      refusal = new HttpRefusal(413, 'BODY_TOO_LARGE', `the body is over ${MAX_BODY_BYTES} bytes`)
    else if (statusCode < 500) refusal = new HttpRefusal(statusCode, 'BAD_REQUEST', messageOf(error))
    else log.error({ error: (error as Error).stack }, 'a request failed')
    // The answer goes out first, since stopping closes every connection.
    if (isStoreFault(error)) setImmediate(onFault, error)
    reply
      .code(refusal.status)
      .type('application/json')
      .send({ error: { code: refusal.code, message: refusal.message } })
  }

  const app = createApp({ maxBodyBytes: MAX_BODY_BYTES, maxConnections, sendError })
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
  app.addHook('onRequest', async ({ ip }) => {
    await opened.promise
    await pace.turn()
    if (!isLoopback(ip) && !rate.admit(ip))
      throw new HttpRefusal(429, 'RATE_LIMITED', `send at most ${REQUESTS_PER_SECOND} requests a second`)
  })

  for (const { method, path, needsToken, params, query, body, answer, status, handle } of routes) {
    app.route({
      method,
      url: path,
      exposeHeadRoute: answer !== undefined,
      async handler(request, reply) {
        if (needsToken) checkToken(request, token)
        const given = {
          params: parse('the path', params, request.params),
          query: parse('the query', query, request.query),
          body: parse('the body', body, request.body),
        }
        const result = await handle(given, reply)
        return answer ? reply.code(status ?? 200).send(z.encode(answer, result)) : reply
      },
    })
  }

  return { address: await listen(app, address, '--api'), open: opened.resolve, close: () => app.close() }
}

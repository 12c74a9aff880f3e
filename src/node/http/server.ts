import '../../core/polyfill.ts'
import { timingSafeEqual } from 'node:crypto'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type * as z from 'zod'
import { type Bytes, parseHex } from '../../core/bytes.ts'
import { Pace } from '../../core/pace.ts'
import { codeOf, messageOf, Refusal } from '../../core/refusal.ts'
import { shapedAs } from '../../core/shapes.ts'
import { createApp, listen } from '../../http/app.ts'
import { isLoopback, RateLimit } from '../../http/rate-limit.ts'
import { HttpRefusal, type Route } from '../../http/route.ts'
import type { Peer } from '../peer.ts'

const MAX_BODY_BYTES = 64 * 1024
const MAX_CONNECTIONS = 512
/** Requests from one address other than loopback. */
const REQUESTS_PER_SECOND = 100

export interface Api {
  address: string
  /** Requests wait until this is called. */
  open(): void
  close(): Promise<void>
}

const parse = (subject: string, schema: z.ZodType | undefined, value: unknown): unknown =>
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

export async function startApi(peer: Peer, token: Bytes, routes: Route[]): Promise<Api> {
  const { settings, log } = peer.setup

  function sendError(error: unknown, reply: FastifyReply): void {
    const { statusCode = 500 } = error as { statusCode?: number }
    let refusal = new HttpRefusal(500, 'INTERNAL', 'the node failed; its log says why')
    if (error instanceof HttpRefusal) refusal = error
    else if (error instanceof Refusal && !error.code.startsWith('STORE_'))
      refusal = new HttpRefusal(400, error.code, error.message)
    else if (statusCode === 413)
      refusal = new HttpRefusal(413, 'BODY_TOO_LARGE', `the body is over ${MAX_BODY_BYTES} bytes`)
    else if (statusCode < 500) refusal = new HttpRefusal(statusCode, 'BAD_REQUEST', messageOf(error))
    else log.error({ error: (error as Error).stack }, 'a request failed')
    if (codeOf(error) === 'STORE_WRITE_FAILED') peer.setup.onFault(error)
    reply
      .code(refusal.status)
      .type('application/json')
      .send({ error: { code: refusal.code, message: refusal.message } })
  }

  const app = createApp({ maxBodyBytes: MAX_BODY_BYTES, maxConnections: MAX_CONNECTIONS, sendError })
  app.setNotFoundHandler(({ method, url }) => {
    throw new HttpRefusal(
      404,
      'NOT_FOUND',
      `there is no route ${method} ${url.slice(0, 200)}; start from GET /v1/status`,
    )
  })

  const opened = Promise.withResolvers<void>()
  const pace = new Pace()
  const rate = new RateLimit(REQUESTS_PER_SECOND)
  app.addHook('onRequest', async ({ ip }) => {
    await opened.promise
    await pace.turn()
    if (!isLoopback(ip) && !rate.allows(ip))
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
        return answer ? reply.code(status ?? 200).send(answer.encode(result)) : reply
      },
    })
  }

  return { address: await listen(app, settings.api, '--api'), open: opened.resolve, close: () => app.close() }
}

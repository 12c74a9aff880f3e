// What the node's HTTP servers share: their bounds, JSON bodies, and taking a port.
import type { Server } from 'node:http'
import type { AddressInfo, Socket } from 'node:net'
import Fastify, { type FastifyInstance, type FastifyReply } from 'fastify'
import { formatEndpoint, parseEndpoint } from '../client/endpoint.ts'
import { codeOf, Refusal } from '../core/refusal.ts'

const REQUEST_TIMEOUT_MS = 10_000
const IDLE_TIMEOUT_MS = 60_000

export const isLoopback = (address: string): boolean => /^(::1$|(::ffff:)?127\.)/.test(address)

export interface AppOptions {
  maxBodyBytes: number
  maxConnections: number
  sendError(error: unknown, reply: FastifyReply): void
}

/** Idle connections give way to a newcomer. Otherwise clients that merely keep theirs open would shut everyone else out. */
function boundConnections(server: Server, most: number): void {
  const open = new Set<Socket>()
  server.on('connection', (socket: Socket) => {
    if (open.size >= most) {
      server.closeIdleConnections()
      for (const each of open) if (each.destroyed) open.delete(each)
    }
    if (open.size >= most) socket.destroy()
    else open.add(socket.once('close', () => open.delete(socket)))
  })
}

export function createApp({ maxBodyBytes, maxConnections, sendError }: AppOptions): FastifyInstance {
  const app = Fastify({
    bodyLimit: maxBodyBytes,
    requestTimeout: REQUEST_TIMEOUT_MS,
    connectionTimeout: IDLE_TIMEOUT_MS,
    forceCloseConnections: true,
    frameworkErrors: (error, _request, reply) => sendError(error, reply),
    routerOptions: { ignoreTrailingSlash: true, maxParamLength: 2048 },
    http: { connectionsCheckingInterval: 2000 },
  })
  boundConnections(app.server, maxConnections)
  app.setErrorHandler((error, _request, reply) => sendError(error, reply))
  app.addHook('onRequest', async (_request, reply) => void reply.header('x-content-type-options', 'nosniff'))
  // Every body is JSON, whatever `curl -d` calls it.
  app.removeAllContentTypeParsers()
  app.addContentTypeParser('*', { parseAs: 'string' }, (_request, text, done) => {
    try {
      done(null, JSON.parse(String(text).trim()))
    } catch {
      done(new Refusal('BAD_REQUEST', 'the body must be JSON'))
    }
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

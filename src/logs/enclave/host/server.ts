// ENC's API over HTTP and WebSocket.
import type { Socket } from 'node:net'
import type { FastifyRequest } from 'fastify'
import { type WebSocket, WebSocketServer } from 'ws'
import { attempt, messageOf, Refusal } from '../../../core/refusal.ts'
import { createApp, DEFAULT_HEADERS, listen, RETRY_AFTER } from '../../../http/app.ts'
import { Shares } from '../../../http/places.ts'
import type { Caller, Proxies } from '../../../http/proxies.ts'
import { Pace } from '../../../runtime/pace.ts'
import { nextTurn } from '../../../runtime/sleep.ts'
import { EncError, STATUS_OF } from '../rules/errors.ts'
import type { EnclaveHost } from './host.ts'
import { maxUploadBytes } from './setup.ts'

/** A client that has not answered one ping by the next is gone. */
const PING_MS = 30_000

function converse(host: EnclaveHost, socket: WebSocket, raw: Socket, caller: Caller): void {
  let isCorked = false
  let isAlive = true
  const conversation = host.converse({
    caller,
    send(text, taken) {
      // Hold writes until the next turn, so that the receipts of one batch share a packet.
      if (!isCorked) {
        raw.cork()
        setImmediate(() => {
          isCorked = false
          raw.uncork()
        })
      }
      isCorked = true
      socket.send(text, taken)
    },
    setReading: (isReading) =>
      isReading === socket.isPaused && (isReading ? socket.resume() : socket.pause()),
    close: () => socket.close(1000, 'no subscription remains'),
    abort: () => socket.terminate(),
  })
  const pings = setInterval(() => {
    if (!isAlive) return socket.terminate()
    isAlive = false
    socket.ping()
  }, PING_MS)
  raw.on('data', () => {
    isAlive = true
  })
  socket.on('message', (data) => conversation.receive(data.toString()))
  socket.on('error', () => undefined) // ws closes the connection itself, with the fitting code.
  socket.on('close', () => {
    clearInterval(pings)
    conversation.end()
  })
}

export async function serveEnclaves(
  host: EnclaveHost,
  address: string,
  proxies: Proxies,
): Promise<{ address: string; close(): Promise<void> }> {
  const { api } = host
  const { enclaveMaxBody, enclaveMaxConnections } = api.setup.settings

  function explain(error: unknown, request: FastifyRequest): [number, object] {
    const { statusCode = 500 } = error as { statusCode?: number }
    let refusal: EncError
    if (statusCode === 413)
      refusal = new EncError('BODY_TOO_LARGE', `the body is over ${request.routeOptions.bodyLimit} bytes`)
    else if (statusCode < 500 || (error instanceof Refusal && error.code === 'BAD_REQUEST'))
      refusal = new EncError(request.url === '/' ? 'INVALID_COMMIT' : 'INVALID_QUERY', messageOf(error))
    else refusal = api.explain(error)
    return [STATUS_OF[refusal.code], refusal.toJSON()]
  }

  const app = createApp({
    maxBodyBytes: enclaveMaxBody,
    maxConnections: enclaveMaxConnections,
    // Requests carry their own authentication and cookies are ignored, so any web page may call.
    originsFor: () => ['*'],
    explain,
  })
  const pace = new Pace()
  app.addHook('onRequest', async ({ raw }) => {
    const caller = proxies.callerOf(raw)
    await pace.turn()
    api.admit(caller)
  })
  app.options('*', (_request, reply) => reply.code(204).send())
  app.route({
    method: ['GET', 'POST'],
    url: '*',
    handler: ({ method, url, body }) => api.handle({ method: method === 'HEAD' ? 'GET' : method, url, body }),
  })
  app.post('/upload', { bodyLimit: maxUploadBytes(api.setup.settings) }, ({ method, url, body }) =>
    api.handle({ method, url, body }),
  )
  app.setNotFoundHandler(({ method, url }) => api.handle({ method, url }))

  const shares = new Shares(enclaveMaxConnections)
  function admitSocket(caller: Caller, raw: Socket): void {
    api.admit(caller)
    if (!shares.take(caller, raw))
      throw new EncError('RATE_LIMITED', `one client may have ${shares.each} WebSockets; close one first`)
  }
  const sockets = new WebSocketServer({
    noServer: true,
    maxPayload: enclaveMaxBody,
    path: '/',
    verifyClient({ req }, answer) {
      const refusal = attempt(() => admitSocket(proxies.callerOf(req), req.socket))
      if (!refusal) return answer(true)
      // ws has a Content-Type of its own, which only this spelling replaces.
      const headers = { ...DEFAULT_HEADERS, ...RETRY_AFTER, 'Content-Type': 'application/json' }
      answer(false, STATUS_OF.RATE_LIMITED, JSON.stringify(refusal), headers)
    },
  })
  app.server.on('upgrade', (request, raw, head) =>
    sockets.handleUpgrade(request, raw, head, (socket) =>
      converse(host, socket, request.socket, proxies.callerOf(request)),
    ),
  )
  return {
    address: await listen(app, address, '--enclave-api'),
    async close() {
      sockets.close()
      for (const socket of sockets.clients) {
        socket.send(JSON.stringify({ type: 'Notice', message: 'the node is stopping' }))
        socket.close(1001)
      }
      await nextTurn()
      for (const socket of sockets.clients) socket.terminate()
      await app.close()
    },
  }
}

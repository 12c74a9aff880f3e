import { once, setMaxListeners } from 'node:events'
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http'
import { createServer as createSecureServer, type Server as SecureServer } from 'node:https'
import type { AddressInfo, Socket as TcpSocket } from 'node:net'
import {
  type ComponentLogger,
  type Listener,
  type ListenerEvents,
  TypedEventEmitter,
  type Upgrader,
} from '@libp2p/interface'
import { getThinWaistAddresses, ipPortToMultiaddr } from '@libp2p/utils'
import type { Multiaddr } from '@multiformats/multiaddr'
import { type WebSocket, WebSocketServer } from 'ws'
import { familyOf, hostOf, isSecureWebSocket, portOf } from '../net/address.ts'
import { MESSAGE_BYTES, type Socket, WebSocketConnection } from '../net/websocket.ts'
import type { Certificate } from './certificate.ts'

/** The time from a socket's opening to its WebSocket's, TLS included. */
const HANDSHAKE_MS = 10_000

export interface ListenerOptions {
  maxSockets?: number
  /** Needed for a /wss address. */
  certificate?: Certificate | null
  /** The client's IP address, which behind a proxy is not the socket's. */
  clientOf?(request: IncomingMessage): string
}

function explain(_request: IncomingMessage, response: ServerResponse): void {
  response
    .writeHead(426, { upgrade: 'websocket', connection: 'close', 'content-type': 'text/plain' })
    .end('This port takes libp2p over WebSockets. A proxy in front of it must pass the Upgrade header on.\n')
}

export class WebSocketListener extends TypedEventEmitter<ListenerEvents> implements Listener {
  readonly #upgrader: Upgrader
  readonly #logger: ComponentLogger
  readonly #options: ListenerOptions
  readonly #webSockets = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: MESSAGE_BYTES.most,
  })
  readonly #sockets = new Set<TcpSocket>()
  /** Sockets that have yet to become WebSockets, by the client's address and port, which TLS leaves as they are. */
  readonly #waiting = new Map<string, NodeJS.Timeout>()
  readonly #closed = new AbortController()
  #bound: { server: Server; address: Multiaddr } | undefined

  constructor(upgrader: Upgrader, logger: ComponentLogger, options: ListenerOptions) {
    super()
    this.#upgrader = upgrader
    this.#logger = logger
    this.#options = options
    // Each handshake listens to it, and past ten Node would warn of a leak.
    setMaxListeners(0, this.#closed.signal)
  }

  #createSecureServer(certificate: Certificate): SecureServer {
    const server = createSecureServer(certificate.current(), explain)
    let used = certificate.current()
    // A certificate is renewed every few weeks, and the node need not restart for that.
    return server.prependListener('connection', () => {
      if (certificate.current() === used) return
      used = certificate.current()
      server.setSecureContext(used)
    })
  }

  async listen(address: Multiaddr): Promise<void> {
    const { certificate, maxSockets } = this.#options
    const server = isSecureWebSocket(address) ? this.#createSecureServer(certificate!) : createServer(explain)
    if (maxSockets) server.maxConnections = maxSockets
    server.on('connection', (socket: TcpSocket) => this.#admit(socket))
    server.on('upgrade', (request: IncomingMessage, socket, head) =>
      this.#webSockets.handleUpgrade(request, socket, head, (webSocket) => this.#upgrade(webSocket, request)),
    )
    server.listen({ host: hostOf(address), port: portOf(address), ipv6Only: familyOf(address) === 'ip6' })
    await once(server, 'listening')
    // With no handle left for a new socket the server reports an error, and goes on listening.
    server.on('error', () => undefined)
    this.#bound = { server, address }
    this.safeDispatchEvent('listening')
  }

  #admit(socket: TcpSocket): void {
    const name = `${socket.remoteAddress} ${socket.remotePort}`
    const timer = setTimeout(() => socket.destroy(), HANDSHAKE_MS)
    this.#sockets.add(socket)
    this.#waiting.set(name, timer)
    socket.once('close', () => {
      clearTimeout(timer)
      this.#sockets.delete(socket)
      this.#waiting.delete(name)
    })
  }

  #upgrade(webSocket: WebSocket, request: IncomingMessage): void {
    const { remoteAddress, remotePort } = request.socket
    if (!remoteAddress || !remotePort) {
      webSocket.on('error', () => undefined).terminate()
      return
    }
    clearTimeout(this.#waiting.get(`${remoteAddress} ${remotePort}`))
    const ip = (this.#options.clientOf?.(request) ?? remoteAddress).replace(/%.*/, '')
    const connection = new WebSocketConnection(webSocket as unknown as Socket, {
      remoteAddr: ipPortToMultiaddr(ip, remotePort).encapsulate('/ws'),
      direction: 'inbound',
      log: this.#logger.forComponent('joindag:websockets'),
    })
    this.#upgrader
      .upgradeInbound(connection, { signal: this.#closed.signal })
      .catch((error) => connection.abort(error))
  }

  getAddrs(): Multiaddr[] {
    const bound = this.#bound?.server.address() as AddressInfo | null | undefined
    if (!bound) return []
    const { address } = this.#bound!
    const suffix = isSecureWebSocket(address) ? '/wss' : '/ws'
    return getThinWaistAddresses(address, bound.port).map((each) => each.encapsulate(suffix))
  }

  updateAnnounceAddrs(): void {}

  async close(): Promise<void> {
    this.#closed.abort()
    for (const socket of this.#sockets) socket.destroy()
    await new Promise((closed) => (this.#bound ? this.#bound.server.close(closed) : closed(null)))
    this.safeDispatchEvent('close')
  }
}

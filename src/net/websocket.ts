// libp2p over WebSockets, as its specification has it: the connection's bytes in binary messages.
// @libp2p/websockets speaks the same, but its listener has no bounds, and one bad frame ends the process.

import {
  type ComponentLogger,
  type Listener,
  type MultiaddrConnection,
  serviceCapabilities,
  type Transport,
  transportSymbol,
  type Upgrader,
} from '@libp2p/interface'
import {
  AbstractMultiaddrConnection,
  type AbstractMultiaddrConnectionInit,
  type SendResult,
} from '@libp2p/utils'
import type { Multiaddr } from '@multiformats/multiaddr'
import { familyOf, hostOf, isRelayed, isSecureWebSocket, isWebSocket, portOf } from './address.ts'

/** What we send in one message. Other implementations send a whole Noise frame, of 64 KiB, or a few. */
export const MESSAGE_BYTES = { sent: 64 * 1024, most: 2 ** 20 }
/** A socket that holds more than this is given no more until it has sent it. It has no event for that, so we look. */
const UNSENT = { mostBytes: 256 * 1024, lookMs: 10 }
/** The peer gets this long to answer a close. `ws` would wait 30 s, and keep the process alive meanwhile. */
const CLOSE_MS = 1000

/** A browser's, or one of the package `ws`, which can also be cut. */
export type Socket = WebSocket & { terminate?(): void }

export class WebSocketConnection extends AbstractMultiaddrConnection implements MultiaddrConnection {
  readonly #socket: Socket

  constructor(socket: Socket, init: AbstractMultiaddrConnectionInit) {
    super({ ...init, maxMessageSize: MESSAGE_BYTES.sent })
    this.#socket = socket
    socket.binaryType = 'arraybuffer'
    socket.addEventListener('message', ({ data }) => {
      if (data instanceof ArrayBuffer) this.onData(new Uint8Array(data))
      else this.abort(new Error('the peer sent text'))
    })
    socket.addEventListener('error', () => this.abort(new Error('the WebSocket failed')))
    socket.addEventListener('close', () => this.onTransportClosed())
  }

  #awaitDrain(): void {
    if (this.#socket.bufferedAmount < UNSENT.mostBytes) this.safeDispatchEvent('drain')
    else if (this.status === 'open' || this.status === 'closing')
      setTimeout(() => this.#awaitDrain(), UNSENT.lookMs)
  }

  sendData(data: Parameters<AbstractMultiaddrConnection['sendData']>[0]): SendResult {
    this.#socket.send(data.subarray() as Uint8Array<ArrayBuffer>)
    const canSendMore = this.#socket.bufferedAmount < UNSENT.mostBytes
    if (!canSendMore) setTimeout(() => this.#awaitDrain(), UNSENT.lookMs)
    return { sentBytes: data.byteLength, canSendMore }
  }

  sendReset(): void {
    cut(this.#socket)
  }

  async sendClose(): Promise<void> {
    const timer = setTimeout(() => cut(this.#socket), CLOSE_MS)
    this.#socket.addEventListener('close', () => clearTimeout(timer))
    this.#socket.close()
  }

  // A browser's socket cannot pause. The muxer's windows bound what a peer may send.
  sendPause(): void {}
  sendResume(): void {}
}

function cut(socket: Socket): void {
  if (socket.terminate) socket.terminate()
  else socket.close()
}

function urlOf(address: Multiaddr): string {
  const host = familyOf(address) === 'ip6' ? `[${hostOf(address)}]` : hostOf(address)
  return `${isSecureWebSocket(address) ? 'wss' : 'ws'}://${host}:${portOf(address)}`
}

function opened(socket: Socket, url: string, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    // A browser does not say why.
    const fail = (why?: string): void => {
      reject(new Error(`no WebSocket opens at ${url}${why ? ` (${why})` : ''}`))
      cut(socket)
    }
    const timeOut = (): void => fail('it timed out')
    signal.addEventListener('abort', timeOut)
    socket.addEventListener('error', (event) => fail((event as ErrorEvent).message))
    socket.addEventListener('open', () => {
      signal.removeEventListener('abort', timeOut)
      resolve()
    })
  })
}

export interface WebSocketPlatform {
  open(url: string): Socket
  listener?(upgrader: Upgrader, logger: ComponentLogger): Listener
}

export function webSockets(
  platform: WebSocketPlatform,
): (components: { logger: ComponentLogger }) => Transport {
  const ours = (addresses: Multiaddr[]): Multiaddr[] =>
    addresses.filter((address) => isWebSocket(address) && !isRelayed(address))
  return ({ logger }) => ({
    [transportSymbol]: true,
    [Symbol.toStringTag]: 'websockets',
    [serviceCapabilities]: ['@libp2p/transport'],
    dialFilter: ours,
    listenFilter: (addresses) => (platform.listener ? ours(addresses) : []),
    createListener: ({ upgrader }) => platform.listener!(upgrader, logger),
    async dial(remoteAddr, options) {
      options.signal.throwIfAborted()
      const url = urlOf(remoteAddr)
      const socket = platform.open(url)
      const log = logger.forComponent('joindag:websockets')
      const connection = new WebSocketConnection(socket, { remoteAddr, direction: 'outbound', log })
      await opened(socket, url, options.signal)
      return options.upgrader.upgradeOutbound(connection, options).catch((error) => {
        connection.abort(error)
        throw error
      })
    },
  })
}

import { WebSocket } from 'ws'
import type { Transports } from '../net/host.ts'
import { MESSAGE_BYTES, type Socket, webSockets } from '../net/websocket.ts'
import { resolve } from './names.ts'
import { localEndOf, prepareSockets, tcpTransport } from './tcp.ts'
import { type ListenerOptions, WebSocketListener } from './websocket-listener.ts'

/** How Node reaches peers: over TCP and WebSockets, by address or by name. */
export const socketsWith = (options: ListenerOptions): Transports => ({
  transports: [
    tcpTransport(options.maxSockets),
    webSockets({
      open: (url) =>
        new WebSocket(url, { maxPayload: MESSAGE_BYTES.most, perMessageDeflate: false }) as unknown as Socket,
      listener: (upgrader, logger) => new WebSocketListener(upgrader, logger, options),
    }),
  ],
  connectionProtector: prepareSockets,
  resolve,
  localEndOf,
})

export const SOCKETS: Transports = socketsWith({})

import '../runtime/polyfill.ts'
import type { Socket } from 'node:net'
import type { Connection, ConnectionProtector, Transport, UpgraderOptions } from '@libp2p/interface'
import { type TCPComponents, tcp } from '@libp2p/tcp'
import { familyOf, scopeOf } from '../net/address.ts'
import type { Innards } from '../net/line.ts'

/** A private field of a TCP connection. So package.json pins the version of @libp2p/tcp, and tests hold each use. */
const socketOf = (connection: object): Socket | undefined => (connection as { socket?: Socket }).socket

export function localEndOf(connection: Connection): { ip: string; port: number } | undefined {
  const { localAddress: ip, localPort: port } = socketOf((connection as unknown as Innards).maConn) ?? {}
  return ip && port ? { ip, port } : undefined
}

/**
 * Noise writes each frame's length and body apart, and yamux answers each frame with another, so a burst of small
 * messages is mostly system calls. This holds a socket's writes until the event loop's turn ends, and sends them
 * as one. The bytes are not changed.
 */
function coalesceWrites(socket: Socket): void {
  const write = socket.write.bind(socket)
  socket.write = (data: Uint8Array) => {
    if (socket.writableCorked === 0) {
      socket.cork()
      setImmediate(() => socket.uncork())
    }
    return write(data)
  }
}

/** libp2p's one hook into a connection before its handshake. */
export const prepareSockets = (): ConnectionProtector => ({
  async protect(connection, options) {
    const socket = socketOf(connection)
    if (socket) coalesceWrites(socket)
    // Both ends of a punched hole have dialled, and the muxer needs one of them to be the called.
    if ((options as UpgraderOptions | undefined)?.initiator === false) connection.direction = 'inbound'
    return connection
  },
})

/** libp2p's own bounds on connections apply only once a socket is open, and so has taken a file handle. */
export function tcpTransport(maxConnections?: number): (components: TCPComponents) => Transport {
  return (components) => {
    const transport = tcp({ maxConnections })(components)
    const dial = transport.dial.bind(transport)
    // A socket that is bound before it connects may share its port, which is how a hole is punched from that port.
    transport.dial = (address, options) => {
      const bound = scopeOf(address) === 'public' && {
        localAddress: familyOf(address) === 'ip6' ? '::' : '0.0.0.0',
      }
      return dial(address, { ...options, ...bound })
    }
    return transport
  }
}

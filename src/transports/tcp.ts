import '../runtime/polyfill.ts'
import type { Socket } from 'node:net'
import type { ConnectionProtector } from '@libp2p/interface'
import { tcp } from '@libp2p/tcp'
import type { Transports } from '../net/host.ts'

/**
 * Noise writes each frame's length and body apart, and yamux answers each frame with another, so a burst of small
 * messages is mostly system calls. This holds a socket's writes until the event loop's turn ends, and sends them
 * as one. The bytes are not changed. libp2p has no option for it, and `socket` is a private field of the connection,
 * so package.json pins the version of @libp2p/tcp, and a test checks that writes are still joined.
 */
function coalesceWrites(): ConnectionProtector {
  return {
    async protect(connection) {
      const { socket } = connection as unknown as { socket: Socket }
      const write = socket.write.bind(socket)
      socket.write = (data: Uint8Array) => {
        if (socket.writableCorked === 0) {
          socket.cork()
          setImmediate(() => socket.uncork())
        }
        return write(data)
      }
      return connection
    },
  }
}

/** libp2p's own bounds on connections apply only once a socket is open, and so has taken a file handle. */
export const tcpWith = (maxConnections?: number): Transports => ({
  transports: [tcp({ maxConnections })],
  connectionProtector: coalesceWrites,
})

export const TCP: Transports = tcpWith()

import type { Socket } from 'node:net'
import type { ConnectionProtector } from '@libp2p/interface'

/**
 * Noise writes each frame's length and body apart, and yamux answers each frame with another, so a burst of small
 * messages is mostly system calls. This holds a socket's writes until the event loop's turn ends, and sends them
 * as one. A protector is libp2p's one hook on a raw connection; the bytes are not changed.
 */
export function coalesceWrites(): ConnectionProtector {
  return {
    async protect(connection) {
      const { socket } = connection as { socket?: Socket }
      if (!socket) return connection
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

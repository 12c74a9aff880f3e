import { once } from 'node:events'
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net'
import type { Traffic } from '../model/wires.ts'

/** A sender is paused while this much of its data is on the way. */
const MAX_QUEUED_BYTES = 4 * 2 ** 20

/** A live peer, as its relays see it. */
export interface Terminal {
  readonly bytesPerMs: number
  readonly traffic: Traffic
  /** Null while it is down. */
  port: number | null
  uplinkFreeAtMs: number
}

/** A loopback TCP relay by which one peer calls another. It adds latency, shares out uplinks, and counts bytes. */
export class Relay {
  readonly #server: Server
  readonly #latencyMs: number
  readonly #sockets = new Set<Socket>()
  readonly #flushes = new Set<() => void>()
  #isCut = false

  constructor(caller: Terminal, callee: Terminal, latencyMs: number) {
    this.#latencyMs = latencyMs
    this.#server = createServer({ noDelay: true }, (near) => {
      if (this.#isCut || callee.port === null) return void near.destroy()
      const far = connect({ port: callee.port, host: '127.0.0.1', noDelay: true })
      this.#carry(near, far, caller, callee)
      this.#carry(far, near, callee, caller)
    })
  }

  async listen(): Promise<number> {
    await once(this.#server.listen(0, '127.0.0.1'), 'listening')
    return (this.#server.address() as AddressInfo).port
  }

  /** A cut is silent, as a real one is: what was sent waits, and the connection stays until a peer gives up. */
  setCut(isCut: boolean): void {
    this.#isCut = isCut
    for (const flush of this.#flushes) flush()
  }

  #carry(from: Socket, to: Socket, sender: Terminal, receiver: Terminal): void {
    const queue: { atMs: number; data: Buffer }[] = []
    let queuedBytes = 0
    let timer: NodeJS.Timeout | undefined
    const flush = (): void => {
      clearTimeout(timer)
      if (this.#isCut) return
      while (queue[0] && queue[0].atMs <= performance.now()) {
        const { data } = queue.shift()!
        queuedBytes -= data.length
        receiver.traffic.receivedBytes += data.length
        to.write(data)
      }
      if (queuedBytes < MAX_QUEUED_BYTES) from.resume()
      if (queue[0]) timer = setTimeout(flush, queue[0].atMs - performance.now())
    }
    this.#sockets.add(from)
    this.#flushes.add(flush)
    from.on('data', (data: Buffer) => {
      sender.traffic.sentBytes += data.length
      sender.uplinkFreeAtMs =
        Math.max(sender.uplinkFreeAtMs, performance.now()) + data.length / sender.bytesPerMs
      queuedBytes += data.length
      if (queuedBytes >= MAX_QUEUED_BYTES) from.pause()
      if (queue.push({ atMs: sender.uplinkFreeAtMs + this.#latencyMs, data }) === 1) flush()
    })
    // An error is followed by a close, which is all that the other side needs to hear.
    from.on('error', () => undefined)
    from.on('close', () => {
      clearTimeout(timer)
      this.#sockets.delete(from)
      this.#flushes.delete(flush)
      to.destroy()
    })
  }

  close(): void {
    for (const socket of this.#sockets) socket.destroy()
    this.#server.close()
  }
}

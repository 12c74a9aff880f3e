import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { Readable, Transform } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { onTestFinished } from 'vitest'

const portOf = (address) => Number(/tcp\/(\d+)/.exec(address)[1])

/** Passes bytes on at this rate, in pieces of a packet's size, and counts them. */
async function* metered(source, state, bytesPerMs) {
  for await (const bytes of source) {
    for (let at = 0; at < bytes.length; at += 1500) {
      const piece = bytes.subarray(at, at + 1500)
      await sleep(piece.length / bytesPerMs)
      state.receivedBytes += piece.length
      yield piece
    }
  }
}

const delayed = (delayMs) =>
  new Transform({
    transform(bytes, _encoding, done) {
      setTimeout(() => this.push(bytes), delayMs)
      done()
    },
    flush: (done) => setTimeout(done, delayMs),
  })

/**
 * A loopback TCP relay to a node, which a test can cut and mend. `bytesPerMs` slows what comes back from the node, and
 * `delayMs` holds up the bytes each way.
 */
export async function linkTo(target, { isUp = true, bytesPerMs = Infinity, delayMs = 0 } = {}) {
  const sockets = new Set()
  const state = { isUp, target, receivedBytes: 0 }
  const server = createServer({ noDelay: true }, (near) => {
    if (!state.isUp) return near.destroy()
    const far = connect({ port: portOf(state.target), host: '127.0.0.1', noDelay: true })
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from)
      from.on('error', () => {}).on('close', () => sockets.delete(from) && to.destroy())
      const isSlow = from === far && bytesPerMs < Infinity
      const source = isSlow ? Readable.from(metered(from, state, bytesPerMs)).on('error', () => {}) : from
      ;(delayMs > 0 ? source.pipe(delayed(delayMs)) : source).pipe(to)
    }
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const cut = () => {
    state.isUp = false
    for (const socket of sockets) socket.destroy()
  }
  onTestFinished(() => {
    cut()
    server.close()
  })
  return {
    address: target.replace(/tcp\/\d+/, `tcp/${server.address().port}`),
    cut,
    /** No more bytes pass on the open connections, and neither end hears of it. */
    freeze() {
      for (const socket of sockets) socket.unpipe().removeAllListeners('close').resume()
    },
    /** Since a freeze, one end has closed its connection. */
    isHungUp: () => [...sockets].some(({ destroyed }) => destroyed),
    receivedBytes: () => state.receivedBytes,
    /** A node that has restarted has a new port. */
    mend: (newTarget = state.target) => Object.assign(state, { isUp: true, target: newTarget }),
  }
}

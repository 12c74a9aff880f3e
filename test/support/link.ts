import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { onTestFinished } from 'vitest'

const portOf = (address) => Number(/tcp\/(\d+)/.exec(address)[1])

/** A loopback TCP relay to a node, which a test can cut and mend. */
export async function linkTo(target, { isUp = true } = {}) {
  const sockets = new Set()
  const state = { isUp, target }
  const server = createServer({ noDelay: true }, (near) => {
    if (!state.isUp) return near.destroy()
    const far = connect({ port: portOf(state.target), host: '127.0.0.1', noDelay: true })
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from)
      from
        .on('error', () => {})
        .on('close', () => sockets.delete(from) && to.destroy())
        .pipe(to)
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
    /** A node that has restarted has a new port. */
    mend: (newTarget = state.target) => Object.assign(state, { isUp: true, target: newTarget }),
  }
}

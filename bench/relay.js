import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/** Stands before a node's TCP address. It counts the bytes each way, and notes when it was first dialled. */
export async function relayTo(address) {
  const relay = { bytes: 0, dialledMs: undefined }
  const port = Number(/tcp\/(\d+)/.exec(address)[1])
  const server = createServer({ noDelay: true }, (near) => {
    relay.dialledMs ??= performance.now()
    const far = connect({ port, host: '127.0.0.1', noDelay: true })
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on('data', ({ length }) => {
        relay.bytes += length
      })
      from.on('error', () => to.destroy()).pipe(to)
    }
  })
  await once(server.listen(0, '127.0.0.1').unref(), 'listening')
  return Object.assign(relay, { address: address.replace(/tcp\/\d+/, `tcp/${server.address().port}`) })
}

// The baseline for a file's transfer: one libp2p stream, with the node's transport, Noise and yamux, and no disk or hash.
// With no argument it serves, and prints its address. Given that address and a count, it fetches, and prints the time.
import { once } from 'node:events'
import { multiaddr } from '@multiformats/multiaddr'
import { randomBytes } from '../dist/core/bytes.js'
import { Gate } from '../dist/net/gate.js'
import { createHost } from '../dist/net/host.js'
import { SOCKETS } from '../dist/transports/sockets.js'
import { timeMs } from './measure.js'

const PROTOCOL = '/bare/1'
const CHUNK = Buffer.alloc(2 ** 20, 7)
const [address, wanted] = process.argv.slice(2)
const listen = ['/ip4/127.0.0.1/tcp/0']
const gate = new Gate(listen.map((each) => multiaddr(each)))
const host = await createHost(
  { transports: SOCKETS, seed: randomBytes(32), listen, announce: [], maxConnections: 8, gate },
  {},
)
await host.handle(PROTOCOL, async (stream) => {
  while (stream.status === 'open') if (!stream.send(CHUNK)) await once(stream, 'drain')
})
await host.start()
if (!address) console.log(String(host.getMultiaddrs()[0]))
else {
  const stream = await host.dialProtocol(multiaddr(address), PROTOCOL)
  let bytes = 0
  const ms = await timeMs(async () => {
    for await (const chunk of stream) {
      bytes += chunk.byteLength
      if (bytes >= Number(wanted)) break
    }
  })
  console.log(bytes >= Number(wanted) ? ms : 'the stream ended early')
  process.exit()
}

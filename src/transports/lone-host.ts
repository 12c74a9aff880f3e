import { type Bytes, randomBytes } from '../core/bytes.ts'
import { parseAddress } from '../net/address.ts'
import { Gate } from '../net/gate.ts'
import { createHost, startHost } from '../net/host.ts'
import { Streams } from '../net/streams.ts'
import { SOCKETS } from './sockets.ts'

export interface LoneHost {
  streams: Streams
  stop(): Promise<void>
}

/** A host that is in no network. It dials `peers` alone. */
export async function startLoneHost(options: {
  seed?: Bytes
  listen?: string[]
  peers?: string[]
}): Promise<LoneHost> {
  const { seed = randomBytes(32), listen = [], peers = [] } = options
  const gate = new Gate(peers.map(parseAddress))
  const host = await createHost(
    { transports: SOCKETS, seed, listen, announce: [], maxConnections: 32, gate },
    {},
  )
  await startHost(host, listen)
  return { streams: new Streams(host, gate), stop: async () => host.stop() }
}

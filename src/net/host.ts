import '../runtime/polyfill.ts'
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import type { Libp2p, ServiceMap } from '@libp2p/interface'
import { createLibp2p, type Libp2pOptions, type ServiceFactoryMap } from 'libp2p'
import type { Bytes } from '../core/bytes.ts'
import { messageOf, Refusal } from '../core/refusal.ts'
import type { Gate } from './gate.ts'
import { PeerDatastore } from './peer-datastore.ts'

/** Inbound connections that have yet to say who they are. */
export const MAX_HANDSHAKES = 64

/** How a host reaches others. Node and a browser have different ones, so they are handed in. */
export type Transports = Pick<Libp2pOptions, 'transports' | 'connectionProtector'>

export interface HostOptions {
  transports: Transports
  seed: Bytes
  listen: string[]
  announce: string[]
  maxPeers: number
  gate: Gate
}

/** Noise and yamux, with a bound on each thing that a peer can open. It is not yet started. */
export async function createHost<Services extends ServiceMap>(
  { transports, seed, listen, announce, maxPeers, gate }: HostOptions,
  services: ServiceFactoryMap<Services>,
): Promise<Libp2p<Services>> {
  const privateKey = await generateKeyPairFromSeed('Ed25519', seed)
  const host = await createLibp2p<Services>({
    start: false,
    privateKey,
    addresses: { listen, announce },
    ...transports,
    connectionEncrypters: [noise()],
    streamMuxers: [
      yamux({
        maxInboundStreams: 64,
        maxOutboundStreams: 128,
        streamOptions: { maxStreamWindowSize: 2 ** 20 },
      }),
    ],
    datastore: new PeerDatastore(privateKey.publicKey),
    // libp2p forgets an address after an hour, even a connected peer's, and the DHT then hides that peer.
    peerStore: { maxAddressAge: Infinity },
    connectionGater: gate.gater,
    connectionManager: {
      maxConnections: maxPeers,
      // libp2p's 5 a second and 10 pending would turn away most of a network that runs on one host.
      inboundConnectionThreshold: 100,
      maxIncomingPendingConnections: MAX_HANDSHAKES,
      // libp2p would look up a stranger's /dnsaddr before it asks the gate.
      resolvers: {},
    },
    services,
  })
  gate.connections = () => host.getConnections()
  return host
}

export async function startHost(host: Libp2p, listen: readonly string[]): Promise<void> {
  try {
    await host.start()
  } catch (cause) {
    if ((cause as Error).name !== 'UnsupportedListenAddressesError') throw cause
    const [, address = listen.join(', '), code] = /(\/\S+): .*?\b(E[A-Z]{4,})\b/.exec(messageOf(cause)) ?? []
    if (code === 'EADDRINUSE') {
      throw new Refusal(
        'PORT_IN_USE',
        `${address} is already in use; stop what listens there, or give another --listen`,
        { cause },
      )
    }
    throw new Refusal(
      'CANNOT_LISTEN',
      `cannot listen on ${address}${code ? ` (${code})` : ''}; give another --listen`,
      { cause },
    )
  }
}

import '../runtime/polyfill.ts'
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import type { Connection, ConnectionGater, Libp2p, ServiceMap } from '@libp2p/interface'
import { createLibp2p, type Libp2pOptions, type ServiceFactoryMap } from 'libp2p'
import type { Bytes } from '../core/bytes.ts'
import { messageOf, Refusal } from '../core/refusal.ts'
import type { Gate, Resolve } from './gate.ts'
import { watchConnections } from './liveness.ts'
import { circuitTransport, refuseUnaskedRelays } from './nat/circuits.ts'
import { PeerDatastore } from './peer-datastore.ts'

/** Inbound connections that have yet to say who they are. */
export const MAX_HANDSHAKES = 64
/** For one address, with its handshake. */
const DIAL_MS = 10_000

// The published types leave out all that names the package `libp2p`. Its own types stop compiling whenever one of its
// dependencies adds a method, and would take a user's program with them.

/** How a host reaches others. Node and a browser have different ones, so they are handed in. */
export interface Transports {
  /** @internal */
  connectionProtector?: Libp2pOptions['connectionProtector']
  /** @internal */
  transports: NonNullable<Libp2pOptions['transports']>
  resolve?: Resolve
  /** Our own end of a TCP connection. */
  localEndOf?(connection: Connection): { ip: string; port: number } | undefined
}

export interface HostOptions {
  transports: Transports
  seed: Bytes
  listen: string[]
  announce: string[]
  maxConnections: number
  gate: Gate
  /** Further hooks, beside the gate's. */
  gater?: ConnectionGater
  /** A peer's dead connection has given way to a new one. */
  onReturn?(peer: string): void
}

/** @internal Noise and yamux, with a bound on each thing that a peer can open. It is not yet started. */
export async function createHost<Services extends ServiceMap>(
  {
    transports,
    seed,
    listen,
    announce,
    maxConnections,
    gate,
    gater,
    onReturn = () => undefined,
  }: HostOptions,
  services: ServiceFactoryMap<Services>,
): Promise<Libp2p<Services>> {
  const privateKey = await generateKeyPairFromSeed('Ed25519', seed)
  const host = await createLibp2p<Services>({
    start: false,
    privateKey,
    addresses: { listen, announce },
    transports: [...transports.transports, circuitTransport],
    connectionProtector: transports.connectionProtector,
    connectionEncrypters: [noise()],
    streamMuxers: [
      yamux({
        enableKeepAlive: false,
        maxInboundStreams: 64,
        maxOutboundStreams: 128,
        streamOptions: { maxStreamWindowSize: 2 ** 20 },
      }),
    ],
    datastore: new PeerDatastore(privateKey.publicKey),
    // libp2p forgets an address after an hour, even a connected peer's, and the DHT then hides that peer.
    peerStore: { maxAddressAge: Infinity },
    connectionGater: { ...gate.gater, ...gater },
    connectionMonitor: { enabled: false },
    connectionManager: {
      maxConnections,
      dialTimeout: DIAL_MS,
      addressDialTimeout: DIAL_MS,
      // libp2p's 5 a second and 10 pending would turn away most of a network that runs on one host.
      inboundConnectionThreshold: 100,
      maxIncomingPendingConnections: MAX_HANDSHAKES,
      // libp2p would look up a stranger's /dnsaddr before it asks the gate.
      resolvers: {},
    },
    services,
  })
  gate.connections = () => host.getConnections()
  gate.resolve = transports.resolve
  watchConnections(host, onReturn)
  refuseUnaskedRelays(host)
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

// Calling and being called through a relay: a peer that both sides can reach, and that passes their bytes on unread.

import {
  type CircuitRelayTransportComponents,
  circuitRelayTransport,
  RELAY_V2_STOP_CODEC,
} from '@libp2p/circuit-relay-v2'
import {
  type Connection,
  isPeerId,
  type Libp2p,
  type Listener,
  type PeerId,
  serviceDependencies,
  type Transport,
} from '@libp2p/interface'
import type { OpenConnectionOptions } from '@libp2p/interface-internal'
import type { Multiaddr } from '@multiformats/multiaddr'
import { hostOf, isRelayed, isWebSocket } from '../address.ts'
import { bestOf } from '../liveness.ts'
import { guard, NO_WALK, withParts } from './parts.ts'

const nothing = (): void => undefined

/** A relay may list any addresses. We give out the one at which we reach it, and a WebSocket on that host. */
function believable([reached, ...listed]: Multiaddr[]): Multiaddr[] {
  const forBrowsers = listed.find((address) => isWebSocket(address) && hostOf(address) === hostOf(reached!))
  return [reached, forBrowsers].filter((address) => address !== undefined)
}

export function circuitTransport(components: CircuitRelayTransportComponents): Transport {
  const { connectionManager } = components
  // libp2p would ask for a place on the newest connection. That may be AutoNAT's, which ends at once, and the place with it.
  const openConnection = async (
    peer: PeerId | Multiaddr,
    options: OpenConnectionOptions,
  ): Promise<Connection> =>
    (isPeerId(peer) && bestOf(connectionManager.getConnections(peer))) ||
    connectionManager.openConnection(peer, options)
  // With no filter, a relay that had no room is asked again each time that it is identified.
  const discoveryFilter = { has: () => false, add: nothing, remove: nothing }
  const transport = circuitRelayTransport({ discoveryFilter, maxInboundStopStreams: 32 })(
    withParts(components, {
      ...NO_WALK,
      connectionManager: withParts(connectionManager, { isDialable: async () => false, openConnection }),
      addressManager: withParts(components.addressManager, {
        confirmObservedAddr: nothing,
        removeObservedAddr: nothing,
      }),
    }),
  )
  const createListener = transport.createListener.bind(transport)
  transport.createListener = (options): Listener => {
    const listener = createListener(options)
    const listed = listener.getAddrs.bind(listener)
    return Object.assign(listener, { getAddrs: () => believable(listed()) })
  }
  // Only listening needs the identify service, and a light client has neither.
  return Object.defineProperty(transport, serviceDependencies, { value: [] })
}

/** The relays at which this host holds a place. */
export function relaysOf(addresses: readonly Multiaddr[]): Set<string> {
  const relayed = addresses.filter(isRelayed)
  return new Set(
    relayed.flatMap((address) => address.getComponents().find(({ name }) => name === 'p2p')?.value ?? []),
  )
}

/** libp2p would let any peer make itself our relay, by passing on one call. */
export function refuseUnaskedRelays(host: Libp2p): void {
  guard(
    host,
    RELAY_V2_STOP_CODEC,
    ({ direction }, { remotePeer }) =>
      direction === 'outbound' || relaysOf(host.getMultiaddrs()).has(remotePeer.toString()),
  )
}

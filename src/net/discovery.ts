import type { Libp2p, PeerInfo } from '@libp2p/interface'
import { type KadDHT, kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { randomBytes } from '../core/bytes.ts'
import { sleep } from '../runtime/sleep.ts'
import { dhtProtocol } from './names.ts'

/** Discovery looks for more peers while there are fewer than this, ever less often. */
export const WANTED_PEERS = 12
const WALK_GAP_MS = { first: 1000, most: 60_000 }

/** By default Kademlia drops loopback and private addresses. The gate decides which may be dialled. */
export const dhtService = (network: string): ReturnType<typeof kadDHT> =>
  kadDHT({
    protocol: dhtProtocol(network),
    clientMode: false,
    peerInfoMapper: passthroughMapper,
    maxInboundStreams: 8,
  })

/** Asks the DHT for the peers nearest a random key, again and again. */
export async function walk(
  host: Libp2p<{ dht?: KadDHT }>,
  hooks: { fullPeers(): number; onRumour(peer: PeerInfo): void },
  signal: AbortSignal,
): Promise<void> {
  for (let gapMs = WALK_GAP_MS.first; !signal.aborted; ) {
    try {
      await sleep(gapMs, signal)
      const count = hooks.fullPeers()
      const isShort = count > 0 && count < WANTED_PEERS
      gapMs = isShort ? Math.min(WALK_GAP_MS.most, gapMs * 2) : WALK_GAP_MS.first
      const query = isShort
        ? host.services.dht!.getClosestPeers(randomBytes(32), { signal: AbortSignal.timeout(10_000) })
        : []
      for await (const event of query)
        if (event.name === 'PEER_RESPONSE') event.closer.forEach(hooks.onRumour)
    } catch {
      // A walk that fails or times out is simply followed by the next.
    }
  }
}

import type { Connection, ConnectionGater } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { RecentMap } from '../runtime/recent-map.ts'
import { nextTurn } from '../runtime/sleep.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import {
  hostOf,
  isDnsaddr,
  isRelayed,
  isTcpAddress,
  originOf,
  peerIdIn,
  type Scope,
  scopeOf,
} from './address.ts'

const MAX_BANS = 4096
const MAX_KNOWN_HOSTS = 2048
/** Connections from one public address. Those that it relays have as many again. */
const MAX_PER_PUBLIC_HOST = 16

/** Looks a name up: the addresses that a /dnsaddr lists, or this address with each of its host's IP addresses. */
export type Resolve = (address: Multiaddr) => Promise<Multiaddr[]>

/** Decides whom a node talks to. */
export class Gate {
  /** These two are set once the host exists. A browser has no resolver, and looks names up as it dials. */
  connections: () => Connection[] = () => []
  resolve: Resolve | undefined
  readonly #isConfigured: boolean
  /** The hosts of the configured peers, or with none, of the remembered. */
  readonly #knownHosts = new RecentMap<string | undefined, true>(MAX_KNOWN_HOSTS)
  readonly #bannedUntilMs = new RecentMap<string, number>(MAX_BANS)
  /** The kinds of address at which this node has been given peers, or has been reached. */
  readonly #scopes = new Set<Scope | null>()

  constructor(configured: readonly Multiaddr[], remembered: readonly Multiaddr[] = []) {
    this.#isConfigured = configured.length > 0
    for (const address of this.#isConfigured ? configured : remembered) this.#know(address)
  }

  #know(address: Multiaddr): void {
    this.#knownHosts.set(hostOf(address), true)
    this.open(scopeOf(address))
  }

  /** Lets strangers' addresses of this kind be dialled. */
  open(scope: Scope | null): void {
    if (scope !== null && scope !== 'link') this.#scopes.add(scope)
  }

  /** Where a configured name leads counts as configured too. A WebSocket keeps its name, which TLS and proxies need. */
  async locate(address: Multiaddr): Promise<Multiaddr[]> {
    if (scopeOf(address) || !this.resolve || !this.#knownHosts.has(hostOf(address))) return [address]
    const found = await this.resolve(address)
    for (const each of [address, ...found]) this.#know(each)
    return isTcpAddress(address) || isDnsaddr(address) ? found : [address]
  }

  ban(peer: string, reason: string, forMs: number): void {
    this.#bannedUntilMs.set(peer, steadyMs() + forMs)
    // Not at once: the caller may be inside this very connection's handler.
    void nextTurn().then(() => this.hangUp(peer, reason))
  }

  #connectionsTo(peer: string | undefined): Connection[] {
    return this.connections().filter(({ remotePeer }) => remotePeer.toString() === peer)
  }

  hangUp(peer: string, reason: string): void {
    for (const connection of this.#connectionsTo(peer)) connection.abort(new Error(reason))
  }

  isBanned(peer: string): boolean {
    return (this.#bannedUntilMs.get(peer) ?? 0) > steadyMs()
  }

  /**
   * Strangers supply most addresses. A network on loopback must not be made to dial the world, nor one on
   * the internet to probe its operator's private hosts.
   */
  mayDial(address: Multiaddr): boolean {
    return this.#knownHosts.has(hostOf(address)) || this.#scopes.has(scopeOf(address))
  }

  #isHostFull(address: Multiaddr): boolean {
    if (scopeOf(address) !== 'public') return false
    const origin = originOf(address)
    return (
      this.connections().filter(({ remoteAddr }) => originOf(remoteAddr) === origin).length >=
      MAX_PER_PUBLIC_HOST
    )
  }

  get gater(): ConnectionGater {
    return {
      denyDialPeer: (peer) => this.isBanned(peer.toString()),
      // libp2p does not count a relayed connection as one, and would open another for each question of the DHT's.
      denyDialMultiaddr: (address) =>
        !this.mayDial(address) || (isRelayed(address) && this.#connectionsTo(peerIdIn(address)).length > 0),
      denyInboundConnection: ({ remoteAddr }) => this.#isHostFull(remoteAddr),
      denyInboundEncryptedConnection: (peer, { remoteAddr }) => {
        // A WebSocket from nearby may be a proxy's or a web page's, and so anyone's.
        const scope = scopeOf(remoteAddr)
        if (!this.#isConfigured && (isTcpAddress(remoteAddr) || scope === 'public')) this.open(scope)
        return this.isBanned(peer.toString())
      },
      // Handshakes that began together all passed the count above.
      denyInboundUpgradedConnection: (_peer, { remoteAddr }) => this.#isHostFull(remoteAddr),
      denyOutboundEncryptedConnection: (peer) => this.isBanned(peer.toString()),
    }
  }
}

import type { Connection, ConnectionGater, PeerId } from '@libp2p/interface'
import { isLinkLocal, isLoopback, isPrivate } from '@libp2p/utils'
import type { Multiaddr } from '@multiformats/multiaddr'
import { toHex } from '../core/bytes.ts'
import { RecentMap } from '../runtime/recent-map.ts'
import { nextTurn } from '../runtime/sleep.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import { hostOf } from './address.ts'

const MAX_BANS = 4096
/** Connections from one public address, and with one peer: two peers may dial each other at once. */
const MAX_PER_PUBLIC_HOST = 16
const MAX_PER_PEER = 2

/**
 * Whether it is an IP address that means what it seems to. A name may resolve to anything. And libp2p takes
 * 0.0.0.0/8, `::` and `::ffff:0:0/96` for private, though they spell the local host or any IPv4 address.
 */
function isPlainIp(address: Multiaddr): boolean {
  const [ip, name] = [toHex(address.bytes.subarray(1)), address.getComponents()[0]?.name]
  return name === 'ip4' ? !ip.startsWith('00') : name === 'ip6' && !/^0{20}(0{12}|ffff)/.test(ip)
}

function scopeOf(address: Multiaddr): 'loopback' | 'link' | 'private' | 'public' {
  if (isLoopback(address) || hostOf(address) === 'localhost') return 'loopback'
  if (isLinkLocal(address)) return 'link'
  return isPrivate(address) ? 'private' : 'public'
}

/** Decides whom a node talks to. */
export class Gate {
  /** Set once the host exists. */
  connections: () => Connection[] = () => []
  readonly #isConfigured: boolean
  /** The hosts of the configured peers, or with none, of the remembered. */
  readonly #knownHosts: Set<string | undefined>
  readonly #bannedUntilMs = new RecentMap<string, number>(MAX_BANS)
  /** The kinds of address at which this node has been given peers, or has been reached. */
  readonly #scopes: Set<string>

  constructor(configured: readonly Multiaddr[], remembered: readonly Multiaddr[] = []) {
    this.#isConfigured = configured.length > 0
    const known = this.#isConfigured ? configured : remembered
    this.#knownHosts = new Set(known.map(hostOf))
    this.#scopes = new Set(known.map(scopeOf))
  }

  ban(peer: string, reason: string, forMs: number): void {
    this.#bannedUntilMs.set(peer, steadyMs() + forMs)
    // Not at once: the caller may be inside this very connection's handler.
    void nextTurn().then(() => this.hangUp(peer, reason))
  }

  hangUp(peer: string, reason: string): void {
    for (const connection of this.connections()) {
      if (connection.remotePeer.toString() === peer) connection.abort(new Error(reason))
    }
  }

  isBanned(peer: string): boolean {
    return (this.#bannedUntilMs.get(peer) ?? 0) > steadyMs()
  }

  /**
   * Strangers supply most addresses. A network on loopback must not be made to dial the world, nor one on
   * the internet to probe its operator's private hosts.
   */
  mayDial(address: Multiaddr): boolean {
    if (this.#knownHosts.has(hostOf(address))) return true
    if (!isPlainIp(address)) return false
    const scope = scopeOf(address)
    return this.#scopes.has(scope) && scope !== 'link'
  }

  #isHostFull(address: Multiaddr): boolean {
    const alike = this.connections().filter(({ remoteAddr }) => hostOf(remoteAddr) === hostOf(address))
    return alike.length >= MAX_PER_PUBLIC_HOST && scopeOf(address) === 'public'
  }

  #isPeerFull(peer: PeerId): boolean {
    return this.connections().filter(({ remotePeer }) => remotePeer.equals(peer)).length >= MAX_PER_PEER
  }

  get gater(): ConnectionGater {
    return {
      denyDialPeer: (peer) => this.isBanned(peer.toString()),
      denyDialMultiaddr: (address) => !this.mayDial(address),
      denyInboundConnection: ({ remoteAddr }) => this.#isHostFull(remoteAddr),
      denyInboundEncryptedConnection: (peer, { remoteAddr }) => {
        if (!this.#isConfigured) this.#scopes.add(scopeOf(remoteAddr))
        return this.isBanned(peer.toString()) || this.#isPeerFull(peer)
      },
      // Handshakes that began together all passed the counts above.
      denyInboundUpgradedConnection: (peer, { remoteAddr }) =>
        this.#isHostFull(remoteAddr) || this.#isPeerFull(peer),
      denyOutboundEncryptedConnection: (peer) => this.isBanned(peer.toString()),
    }
  }
}

import type { Connection, ConnectionGater } from '@libp2p/interface'
import { isLinkLocal, isLoopback, isPrivate } from '@libp2p/utils'
import type { Multiaddr } from '@multiformats/multiaddr'
import { RecentMap } from '../core/recent-map.ts'
import { hostOf } from './address.ts'

const MAX_BANS = 4096
/** Connections from one public address, and with one peer: two peers may dial each other at once. */
const MAX_PER_PUBLIC_HOST = 16
const MAX_PER_PEER = 2

function scopeOf(address: Multiaddr): 'loopback' | 'link' | 'private' | 'public' {
  if (isLoopback(address) || hostOf(address) === 'localhost') return 'loopback'
  if (isLinkLocal(address)) return 'link'
  return isPrivate(address) ? 'private' : 'public'
}

/** Decides whom a node talks to. */
export class Gate {
  /** Set once the host exists. */
  connections: () => Connection[] = () => []
  readonly #configured: readonly Multiaddr[]
  readonly #bannedUntilMs = new RecentMap<string, number>(MAX_BANS)
  /** The kinds of address at which this node has been given peers, or has been reached. */
  readonly #scopes: Set<string>

  constructor(configured: readonly Multiaddr[], remembered: readonly Multiaddr[] = []) {
    this.#configured = configured
    this.#scopes = new Set((configured.length > 0 ? configured : remembered).map(scopeOf))
  }

  ban(peer: string, reason: string, forMs: number): void {
    this.#bannedUntilMs.set(peer, Date.now() + forMs)
    // Not at once: the caller may be inside this very connection's handler.
    setImmediate(() => this.hangUp(peer, reason))
  }

  hangUp(peer: string, reason: string): void {
    for (const connection of this.connections()) {
      if (connection.remotePeer.toString() === peer) connection.abort(new Error(reason))
    }
  }

  isBanned(peer: string): boolean {
    return (this.#bannedUntilMs.get(peer) ?? 0) > Date.now()
  }

  /**
   * Strangers supply most addresses. A network on loopback must not be made to dial the world, nor one on
   * the internet to probe its operator's private hosts.
   */
  mayDial(address: Multiaddr): boolean {
    const host = hostOf(address)
    if (this.#configured.some((own) => hostOf(own) === host)) return true
    const isIp = /^\/ip[46]\//.test(address.toString())
    const scope = scopeOf(address)
    return this.#scopes.has(scope) && scope !== 'link' && (isIp || scope === 'public')
  }

  get gater(): ConnectionGater {
    const count = (test: (connection: Connection) => boolean): number =>
      this.connections().filter(test).length
    return {
      denyDialPeer: (peer) => this.isBanned(peer.toString()),
      denyDialMultiaddr: (address) => !this.mayDial(address),
      denyInboundConnection: ({ remoteAddr }) =>
        scopeOf(remoteAddr) === 'public' &&
        count((other) => hostOf(other.remoteAddr) === hostOf(remoteAddr)) >= MAX_PER_PUBLIC_HOST,
      denyInboundEncryptedConnection: (peer, { remoteAddr }) => {
        if (this.#configured.length === 0) this.#scopes.add(scopeOf(remoteAddr))
        return (
          this.isBanned(peer.toString()) || count((other) => other.remotePeer.equals(peer)) >= MAX_PER_PEER
        )
      },
      denyOutboundEncryptedConnection: (peer) => this.isBanned(peer.toString()),
    }
  }
}

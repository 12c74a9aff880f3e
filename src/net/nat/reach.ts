import type { Connection, IdentifyResult, Libp2p } from '@libp2p/interface'
import type { AddressManager, TransportManager } from '@libp2p/interface-internal'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { steadyMs } from '../../runtime/steady-clock.ts'
import {
  byDirectness,
  familyOf,
  hostOf,
  isRelayed,
  isTcpAddress,
  isWebSocket,
  portOf,
  scopeOf,
} from '../address.ts'
import type { Transports } from '../host.ts'
import { testAll } from '../liveness.ts'
import { relaysOf } from './circuits.ts'
import type { Vantage } from './punch.ts'

const LOOK_MS = 1000
const WANTED_RELAYS = 2
/** AutoNAT gets this long to show that an address works, before the node asks for relays. */
const TRIAL_MS = { behindNat: 1500, public: 10_000 }
/** A call from the internet shows for this long that we can be called. AutoNAT arranges one every ten minutes. */
const CALL_COUNTS_MS = 1_800_000

export interface ReachParts {
  addressManager: AddressManager
  transportManager: TransportManager
}

export interface ReachOptions {
  transports: Transports
  announce: readonly string[]
  /** Whether it may be called through relays. */
  takesRelays: boolean
  onChange(): void
}

export interface Reachability {
  /**
   * - `direct`: a peer has called it from the internet.
   * - `relay`: peers can call it through its relays.
   * - `unconfirmed`: it gives out a public address, and no peer has called there yet.
   * - `none`: it has peers on the internet, and they have no way to call it.
   * - `local`: it has no public address, and no peer on the internet.
   */
  how: 'direct' | 'relay' | 'unconfirmed' | 'none' | 'local'
  /** The IP address at which peers see it, if that is a router's and not its own. */
  natAddress: string | null
  relays: string[]
}

const isPublic = (address: Multiaddr): boolean => !isRelayed(address) && scopeOf(address) === 'public'
/** A name may lead anywhere. */
const mayBePublic = (address: Multiaddr): boolean => ['public', null].includes(scopeOf(address))

/** Finds out how peers can call this node, and keeps the addresses that it gives them true. */
export class Reach {
  readonly #host: Libp2p
  readonly #parts: ReachParts
  readonly #options: ReachOptions
  /** How each peer that we have dialled on the internet sees us. */
  readonly #vantages = new WeakMap<Connection, Vantage>()
  #calledMs = -Infinity
  #onInternetSinceMs = Infinity
  #asksForRelays = false
  /** Ports of ours that the router may pass on, as arguments for libp2p. AutoNAT tries them. */
  #mappings: [ip: string, port: number, outerIp: string][] = []
  #known: { listening: string; given: string } | undefined
  #timer: ReturnType<typeof setInterval> | undefined

  constructor(host: Libp2p, parts: ReachParts, options: ReachOptions) {
    this.#host = host
    this.#parts = parts
    this.#options = options
    host.addEventListener('connection:open', ({ detail }) => this.#opened(detail))
    host.addEventListener('peer:identify', ({ detail }) => this.#identified(detail))
  }

  start(): void {
    this.#timer = setInterval(() => this.#look(), LOOK_MS)
    this.#look()
  }

  stop(): void {
    clearInterval(this.#timer)
  }

  get addresses(): string[] {
    return this.#host.getMultiaddrs().sort(byDirectness).map(String)
  }

  get #listening(): Multiaddr[] {
    return this.#parts.transportManager.getAddrs().filter((address) => !isRelayed(address))
  }

  /** A peer's word that it called could be false. A call that came in at our own port cannot. */
  #isCall(connection: Connection): boolean {
    if (connection.direction !== 'inbound' || !isPublic(connection.remoteAddr)) return false
    // No hole is punched for a WebSocket. But it may have come through a proxy, at an address that we do not give out.
    if (isWebSocket(connection.remoteAddr))
      return this.#host.getMultiaddrs().some((own) => isWebSocket(own) && !isRelayed(own) && mayBePublic(own))
    const port = this.#options.transports.localEndOf?.(connection)?.port
    return this.#listening.some((own) => portOf(own) === port)
  }

  #opened(connection: Connection): void {
    if (this.#isCall(connection)) this.#calledMs = steadyMs()
  }

  #identified({ connection, observedAddr: outer }: IdentifyResult): void {
    if (connection.direction !== 'outbound' || !isPublic(connection.remoteAddr)) return
    this.#onInternetSinceMs = Math.min(this.#onInternetSinceMs, steadyMs())
    const localPort = this.#options.transports.localEndOf?.(connection)?.port
    if (localPort && outer && isTcpAddress(outer) && isPublic(outer))
      this.#vantages.set(connection, { localPort, outer: outer.decapsulateCode(421) })
    // AutoNAT is about to ask this peer, and needs the addresses first.
    this.#look()
  }

  /** The oldest of the connections on which most peers agree how they see us. IPv4 comes first: that is where NAT is. */
  #witness(): { connection: Connection; vantage: Vantage } | undefined {
    const all = this.#host.getConnections().flatMap((connection) => {
      const vantage = this.#vantages.get(connection)
      return vantage ? { connection, vantage, ip: hostOf(vantage.outer) } : []
    })
    const weight = ({ vantage, ip }: (typeof all)[number]): number =>
      all.filter((other) => other.ip === ip).length + (familyOf(vantage.outer) === 'ip4' ? all.length : 0)
    return all.toSorted((a, b) => weight(b) - weight(a))[0]
  }

  get vantage(): Vantage | undefined {
    return this.#witness()?.vantage
  }

  get #natAddress(): string | null {
    const { connection, vantage } = this.#witness() ?? {}
    const outerIp = vantage && hostOf(vantage.outer)
    return outerIp && outerIp !== this.#options.transports.localEndOf!(connection!)?.ip ? outerIp : null
  }

  get #isCalled(): boolean {
    return steadyMs() < this.#calledMs + CALL_COUNTS_MS
  }

  get status(): Reachability {
    const given = this.#host.getMultiaddrs()
    const relays = [...relaysOf(given)]
    const facts = { natAddress: this.#natAddress, relays }
    if (this.#isCalled) return { how: 'direct', ...facts }
    if (relays.length > 0) return { how: 'relay', ...facts }
    if (given.some(mayBePublic)) return { how: 'unconfirmed', ...facts }
    return { how: this.#onInternetSinceMs < Infinity ? 'none' : 'local', ...facts }
  }

  /** A cloud host, or one with a forwarded port, is reached at the router's address and its own port. */
  #map(listening: Multiaddr[], outerIp: string | null): void {
    const inner = listening.filter(
      (own) => isTcpAddress(own) && familyOf(own) === 'ip4' && scopeOf(own) === 'private',
    )
    const mappings = inner
      .slice(0, outerIp?.includes('.') ? 4 : 0)
      .map((own) => [hostOf(own)!, portOf(own), outerIp!])
    // With no peer to say how it is seen, the node keeps what it knew.
    if (String(mappings) === String(this.#mappings) || !this.vantage) return
    const { addressManager } = this.#parts
    if (this.#mappings.length > 0) this.#calledMs = -Infinity
    for (const mapping of this.#mappings) addressManager.removePublicAddressMapping(...mapping)
    this.#mappings = mappings as [string, number, string][]
    for (const mapping of this.#mappings) addressManager.addPublicAddressMapping(...mapping)
  }

  #askForRelays(isBehindNat: boolean): void {
    const dueMs = this.#onInternetSinceMs + TRIAL_MS[isBehindNat ? 'behindNat' : 'public']
    if (this.#asksForRelays || !this.#options.takesRelays || this.#isCalled || steadyMs() < dueMs) return
    this.#asksForRelays = true
    // Each of these listeners finds a relay among our peers, and another when that one is lost. It fails only at a stop.
    for (let i = 0; i < WANTED_RELAYS; i++)
      this.#parts.transportManager.listen([multiaddr('/p2p-circuit')]).catch(() => undefined)
  }

  #look(): void {
    const host = this.#host
    if (host.status !== 'started') return
    const { addressManager } = this.#parts
    const listening = this.#listening
    const hasMoved = this.#known !== undefined && this.#known.listening !== String(listening)
    if (hasMoved) testAll(host)
    if (this.#calledMs > -Infinity && host.getConnections().some((each) => this.#isCall(each)) && !hasMoved)
      this.#calledMs = steadyMs()
    if (this.#options.announce.length === 0) {
      const natAddress = this.#natAddress
      this.#map(listening, natAddress)
      this.#askForRelays(natAddress !== null)
    }
    // libp2p hides a public address until it is confirmed. It is given out at once, and as expired, so that AutoNAT still tries it.
    for (const { multiaddr: address, type, verified } of addressManager.getAddressesWithMetadata())
      if (!verified && (type === 'transport' || (type === 'ip-mapping' && this.#isCalled)))
        addressManager.confirmObservedAddr(address, { type, ttl: -1 })

    const given = String(this.addresses)
    const isNews = this.#known !== undefined && this.#known.given !== given
    this.#known = { listening: String(listening), given }
    if (isNews) this.#options.onChange()
  }
}

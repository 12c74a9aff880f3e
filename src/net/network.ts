import '../runtime/polyfill.ts'
import type { CircuitRelayService } from '@libp2p/circuit-relay-v2'
import type { GossipSub } from '@libp2p/gossipsub'
import { type Identify, type IdentifyPush, identifyPush } from '@libp2p/identify'
import type { Libp2p, PeerDiscovery, PeerInfo } from '@libp2p/interface'
import type { KadDHT } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Bytes } from '../core/bytes.ts'
import { BAN_MS } from '../engine/peers.ts'
import type { Request, RequestFailure, Response, Topic } from '../protocol/exchanges.ts'
import { isCallable, parseAddress, peerIdIn, scopeOf, withId } from './address.ts'
import { Dialer } from './dialer.ts'
import { dhtService, WANTED_PEERS, walk } from './discovery.ts'
import { Gate } from './gate.ts'
import { type GossipHandlers, gossipService, joinTopics } from './gossip.ts'
import { createHost, type HostOptions, MAX_HANDSHAKES, startHost } from './host.ts'
import { bestTo } from './liveness.ts'
import { overlayTopic, topicName } from './names.ts'
import { autoNatService, boundAutoNat } from './nat/autonat.ts'
import { boundPunching, isPunched, punchService } from './nat/punch.ts'
import { Reach, type Reachability, type ReachParts } from './nat/reach.ts'
import { boundRelay, relayGater, relayService } from './nat/relay.ts'
import { Neighbours } from './neighbours.ts'
import type { PeerKind } from './places.ts'
import { request, type Server, serveRequests } from './requests.ts'
import { identifyService, Roster } from './roster.ts'
import { Streams } from './streams.ts'

export interface NetworkOptions extends Pick<HostOptions, 'transports' | 'seed' | 'listen' | 'announce'> {
  name: string
  peers: string[]
  /** Peers that it stays connected to for a service's sake. It does not wait for their chains. */
  sources: string[]
  remembered: string[]
  maxPeers: number
  maxLightClients: number
  discovery: boolean
  /** Finds peers on the LAN. Only Node can, so it is handed in. */
  lanDiscovery?: (components: never) => PeerDiscovery
  /** Whether it may be called through relays and punched holes, and whether it relays for others. */
  nat: boolean
  relay: boolean
  hasNotaries: boolean
}

export interface NetworkHandlers extends Server, Pick<GossipHandlers, 'judge'> {
  onPeerUp(peer: string): void
  onPeerDown(peer: string): void
  /** A peer of this network is reachable at these addresses. */
  onMet(peer: string, addresses: string[]): void
  /** `configuredCount` may have changed. */
  onRecount(): void
  /** This node's own addresses have changed. */
  onMoved(): void
  onBan(peer: string, reason: string): void
  onWarning(message: string, fields: object): void
}

export interface PeerLink {
  peerId: string
  address: string
  direction: 'inbound' | 'outbound'
  path: 'direct' | 'punched' | 'relayed'
  light: boolean
}

type Host = Libp2p<{
  parts: { components: ReachParts }
  identify: Identify
  identifyPush: IdentifyPush
  pubsub: GossipSub
  dht?: KadDHT
  lan?: PeerDiscovery
  relay?: CircuitRelayService
}>

const isLoopback = (address: string): boolean => scopeOf(parseAddress(address)) === 'loopback'

/** A full peer's place in the network: gossip, requests and discovery. */
export class Network {
  readonly streams: Streams
  readonly neighbours: Neighbours
  /** Set it before the start, to join the overlay topic. */
  judgeOverlay: GossipHandlers['judgeOverlay']
  readonly #host: Host
  readonly #gate: Gate
  readonly #dialer: Dialer
  readonly #roster: Roster
  readonly #reach: Reach
  readonly #options: NetworkOptions
  readonly #handlers: NetworkHandlers
  readonly #stopped = new AbortController()

  private constructor(host: Host, gate: Gate, options: NetworkOptions, handlers: NetworkHandlers) {
    const { name, listen, discovery, maxPeers } = options
    this.#host = host
    this.streams = new Streams(host, gate)
    this.neighbours = new Neighbours(host, name, {
      peers: () => this.#roster.places.peersOf('full'),
      onLie: (peer, reason) => this.ban(peer, reason, BAN_MS),
    })
    this.#gate = gate
    this.#options = options
    this.#handlers = handlers
    this.#dialer = new Dialer(host, gate, {
      configured: [...options.peers, ...options.sources].map(parseAddress),
      wantedPeers: discovery || options.lanDiscovery ? WANTED_PEERS : 0,
      maxPeers,
      fullPeers: () => this.count('full'),
      onRecount: handlers.onRecount,
      onUnreachable: (address, reason) =>
        handlers.onWarning('cannot reach a configured peer; still trying', { address, reason }),
    })
    this.#roster = new Roster(host, gate, {
      network: name,
      most: { full: maxPeers, light: options.maxLightClients },
      isConfigured: (peer) => this.#dialer.configuredOf().has(peer),
      onMember: ({ peerId, listenAddrs }) => {
        const addresses = this.#consider('met', { id: peerId, multiaddrs: listenAddrs })
        if (addresses.length > 0) handlers.onMet(peerId.toString(), addresses.map(String))
      },
      onOtherNetwork: (peer, other) =>
        this.ban(peer, `it is on the network "${other}", not "${name}"`, BAN_MS),
    })
    this.#reach = new Reach(host, host.services.parts.components, {
      ...options,
      // A node that neither listens for others nor looks for them is meant to stay hidden.
      takesRelays: options.nat && (discovery || !listen.every(isLoopback)),
      onChange: () => {
        void host.services.identifyPush.push()
        handlers.onMoved()
      },
    })
  }

  /** It neither listens nor dials until it is started. */
  static async create(options: NetworkOptions, handlers: NetworkHandlers): Promise<Network> {
    const { name, maxPeers, maxLightClients, lanDiscovery } = options
    const gate = new Gate(
      [...options.peers, ...options.sources].map(parseAddress),
      options.remembered.map(parseAddress),
    )
    const services = {
      parts: (components: ReachParts) => ({ components }),
      identify: identifyService,
      // Reach looks only once a second, so a further wait would merely risk the old address going first.
      identifyPush: identifyPush({ runOnSelfUpdate: false, debounce: 0 }),
      ping: ping(),
      pubsub: gossipService(name),
      autoNat: autoNatService,
      ...(options.discovery && { dht: dhtService(name) }),
      ...(lanDiscovery && { lan: lanDiscovery }),
      ...(options.nat && { punch: punchService(gate, () => network.#reach.vantage) }),
      ...(options.relay && { relay: relayService() }),
    }
    const hostOptions: HostOptions = {
      ...options,
      // A newcomer is let in before we know which kind of place it needs.
      maxConnections: maxPeers + maxLightClients + MAX_HANDSHAKES,
      gate,
      gater: relayGater(
        () => host,
        (peer) => network.#roster.places.kindOf(peer) === 'full',
      ),
      // All that we knew of the peer is from before it went away.
      onReturn(peer) {
        handlers.onPeerDown(peer)
        handlers.onPeerUp(peer)
      },
    }
    const host = (await createHost(hostOptions, services as never)) as Host
    const network: Network = new Network(host, gate, options, handlers)
    return network
  }

  async start(): Promise<void> {
    const host = this.#host
    const { name, listen, announce, remembered, discovery, hasNotaries } = this.#options
    const { lan, relay, pubsub } = host.services
    const handlers = this.#handlers
    const onRumour = (peer: PeerInfo): void => void this.#consider('rumoured', peer)
    host.addEventListener('peer:connect', ({ detail }) => handlers.onPeerUp(detail.toString()))
    host.addEventListener('peer:disconnect', ({ detail }) => handlers.onPeerDown(detail.toString()))
    host.addEventListener('peer:discovery', ({ detail }) => onRumour(detail))
    if (lan) this.#gate.open(listen.every(isLoopback) ? 'loopback' : 'private')
    lan?.addEventListener('peer', ({ detail }) => onRumour(detail))
    boundAutoNat(host)
    boundPunching(host)
    if (relay) boundRelay(host, relay)
    await serveRequests(host, name, handlers)
    await startHost(host, listen)
    joinTopics(pubsub, name, {
      judge: handlers.judge,
      hasNotaries,
      judgeOverlay: this.judgeOverlay,
      isBanned: (peer) => this.#gate.isBanned(peer),
      onFlood: (peer) => this.ban(peer, 'it floods gossip', BAN_MS),
    })
    for (const address of remembered.map(parseAddress))
      this.#dialer.consider('met', peerIdIn(address)!, [address])
    for (const address of announce.filter((each) => !isCallable(parseAddress(each), this.peerId)))
      handlers.onWarning("no peer can call an address in --announce; give this node's own host and port", {
        address,
      })
    this.#reach.start()
    this.#roster.start()
    void this.#dialer.start()
    if (discovery) void walk(host, { fullPeers: () => this.count('full'), onRumour }, this.#stopped.signal)
  }

  #consider(kind: 'met' | 'rumoured', { id, multiaddrs }: PeerInfo): Multiaddr[] {
    const peer = id.toString()
    const own = multiaddrs
      .map((address) => withId(address, peer))
      .filter((address) => peerIdIn(address) === peer)
    return this.#dialer.consider(kind, peer, own)
  }

  get peerId(): string {
    return this.#host.peerId.toString()
  }

  /** Plain TCP first. */
  get addresses(): string[] {
    return this.#reach.addresses
  }

  get reachability(): Reachability {
    return this.#reach.status
  }

  /** The peers that the operator named, less any that have turned out to be this node. */
  get configuredCount(): number {
    return this.#dialer.configuredOf(this.#options.peers.map(parseAddress)).size
  }

  count(kind: PeerKind): number {
    return this.#roster.places.count(kind)
  }

  get links(): PeerLink[] {
    return this.#host.getPeers().flatMap((id) => {
      const [peerId, connection] = [id.toString(), bestTo(this.#host, id)]
      if (!connection) return []
      return {
        peerId,
        address: withId(connection.remoteAddr, peerId).toString(),
        direction: connection.direction,
        path: connection.direct ? (isPunched(connection) ? 'punched' : 'direct') : 'relayed',
        light: this.#roster.places.kindOf(peerId) === 'light',
      }
    })
  }

  async publish(topic: Topic, bytes: Bytes): Promise<void> {
    await this.#host.services.pubsub.publish(topicName(this.#options.name, topic), bytes)
  }

  /** It fails only while the network is not running, and a follower then asks for the head itself. */
  publishOverlay(bytes: Bytes): void {
    this.#host.services.pubsub.publish(overlayTopic(this.#options.name), bytes).catch(() => undefined)
  }

  request(peer: string, message: Request): Promise<Response | RequestFailure> {
    return request(this.#host, this.#options.name, peer, message)
  }

  ban(peer: string, reason: string, forMs: number): void {
    this.#gate.ban(peer, reason, forMs)
    this.#handlers.onBan(peer, reason)
  }

  async stop(): Promise<void> {
    this.#stopped.abort()
    for (const part of [this.#dialer, this.#roster, this.#reach]) part.stop()
    await this.#host.stop()
  }
}

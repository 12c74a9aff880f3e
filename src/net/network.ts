import '../runtime/polyfill.ts'
import type { GossipSub } from '@libp2p/gossipsub'
import { identify } from '@libp2p/identify'
import type { IdentifyResult, Libp2p, PeerId } from '@libp2p/interface'
import { type KadDHT, kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import type { Multiaddr } from '@multiformats/multiaddr'
import { type Bytes, randomBytes } from '../core/bytes.ts'
import type { Request, RequestFailure, Response, Topic } from '../protocol/exchanges.ts'
import { sleep } from '../runtime/sleep.ts'
import { parseAddress, peerIdIn } from './address.ts'
import { Dialer } from './dialer.ts'
import { Gate } from './gate.ts'
import { type GossipHandlers, gossipService, joinTopics } from './gossip.ts'
import { createHost, type HostOptions, startHost } from './host.ts'
import { dhtProtocol, overlayTopic, requestProtocol, topicName } from './names.ts'
import { request, type Server, serveRequests } from './requests.ts'
import { Streams } from './streams.ts'

/** Discovery looks for more peers while there are fewer than this, ever less often. */
const WANTED_PEERS = 12
const WALK_GAP_MS = { first: 1000, most: 60_000 }
const FLOOD_BAN_MS = 600_000
/** Gossipsub forgets a peer whose stream fails, though the connection stays. This often, such a one is redialled. */
const MUTE_CHECK_MS = 10_000

export interface NetworkOptions extends Omit<HostOptions, 'gate'> {
  name: string
  peers: string[]
  remembered: string[]
  discovery: boolean
  hasNotaries: boolean
}

export interface NetworkHandlers extends Server, Pick<GossipHandlers, 'judge'> {
  onPeerUp(peer: string): void
  onPeerDown(peer: string): void
  /** A peer of this network is reachable at these addresses. */
  onMet(peer: string, addresses: string[]): void
  onBan(peer: string, reason: string): void
  onWarning(message: string, fields: object): void
}

export interface PeerLink {
  peerId: string
  address: string
  direction: 'inbound' | 'outbound'
}

type Host = Libp2p<{ pubsub: GossipSub; dht?: KadDHT }>

const withId = (address: Multiaddr, peer: PeerId): Multiaddr =>
  peerIdIn(address) ? address : address.encapsulate(`/p2p/${peer}`)

/** A full peer's place in the network: gossip, requests and discovery. */
export class Network {
  readonly streams: Streams
  /** Set it before the start, to join the overlay topic. */
  judgeOverlay: GossipHandlers['judgeOverlay']
  readonly #host: Host
  readonly #gate: Gate
  readonly #dialer: Dialer
  readonly #options: NetworkOptions
  readonly #handlers: NetworkHandlers
  readonly #stopped = new AbortController()
  /** Connected peers of this network, and whether each was out of gossip at the last check. */
  readonly #members = new Map<string, { wasMute: boolean }>()
  #muteTimer: ReturnType<typeof setInterval> | undefined

  private constructor(host: Host, gate: Gate, options: NetworkOptions, handlers: NetworkHandlers) {
    this.#host = host
    this.streams = new Streams(host)
    this.#gate = gate
    this.#options = options
    this.#handlers = handlers
    this.#dialer = new Dialer(host, gate, {
      configured: options.peers.map(parseAddress),
      wantedPeers: options.discovery ? WANTED_PEERS : 0,
      maxPeers: options.maxPeers,
      onUnreachable: (address, reason) =>
        handlers.onWarning('cannot reach a configured peer; still trying', { address, reason }),
    })
  }

  /** It neither listens nor dials until it is started. */
  static async create(options: NetworkOptions, handlers: NetworkHandlers): Promise<Network> {
    const gate = new Gate(options.peers.map(parseAddress), options.remembered.map(parseAddress))
    // By default Kademlia drops loopback and private addresses. The gate decides which may be dialled.
    const dht = kadDHT({
      protocol: dhtProtocol(options.name),
      clientMode: false,
      peerInfoMapper: passthroughMapper,
      maxInboundStreams: 8,
    })
    const services = {
      identify: identify(),
      ping: ping(),
      pubsub: gossipService(options.name),
      ...(options.discovery && { dht }),
    }
    return new Network(
      (await createHost({ ...options, gate }, services as never)) as Host,
      gate,
      options,
      handlers,
    )
  }

  async start(): Promise<void> {
    const host = this.#host
    const { name, listen, remembered, discovery, hasNotaries } = this.#options
    const handlers = this.#handlers
    host.addEventListener('peer:connect', ({ detail }) => handlers.onPeerUp(detail.toString()))
    host.addEventListener('peer:disconnect', ({ detail }) => {
      this.#members.delete(detail.toString())
      handlers.onPeerDown(detail.toString())
    })
    host.addEventListener('peer:identify', ({ detail }) => this.#identified(detail))
    host.addEventListener('peer:discovery', ({ detail }) =>
      this.#consider('rumoured', detail.id, detail.multiaddrs),
    )
    await serveRequests(host, name, handlers)
    await startHost(host, listen)
    joinTopics(host.services.pubsub, name, {
      judge: handlers.judge,
      hasNotaries,
      judgeOverlay: this.judgeOverlay,
      isBanned: (peer) => this.#gate.isBanned(peer),
      onFlood: (peer) => this.ban(peer, 'it floods gossip', FLOOD_BAN_MS),
    })
    for (const address of remembered.map(parseAddress))
      this.#dialer.consider('met', peerIdIn(address)!, [address])
    this.#dialer.start()
    this.#muteTimer = setInterval(() => this.#dropMutePeers(), MUTE_CHECK_MS)
    if (discovery) void this.#walk()
  }

  #consider(kind: 'met' | 'rumoured', peer: PeerId, addresses: Multiaddr[]): Multiaddr[] {
    const own = addresses.filter((address) => [undefined, peer.toString()].includes(peerIdIn(address)))
    return this.#dialer.consider(
      kind,
      peer.toString(),
      own.map((address) => withId(address, peer)),
    )
  }

  #identified({ peerId, protocols, listenAddrs, connection }: IdentifyResult): void {
    const peer = peerId.toString()
    if (protocols.includes(requestProtocol(this.#options.name))) {
      if (connection.status === 'open') this.#members.set(peer, { wasMute: false })
      const addresses = this.#consider('met', peerId, listenAddrs)
      if (addresses.length > 0) this.#handlers.onMet(peer, addresses.map(String))
      return
    }
    const other = protocols.map((protocol) => /^\/joindag\/([^/]+)\/sync\//.exec(protocol)?.[1]).find(Boolean)
    if (other) this.ban(peer, `it is on the network "${other}", not "${this.#options.name}"`, FLOOD_BAN_MS)
  }

  /** Asks the DHT for the peers nearest a random key. They reach the dialler as discoveries. */
  async #walk(): Promise<void> {
    const { signal } = this.#stopped
    for (let gapMs = WALK_GAP_MS.first; !signal.aborted; ) {
      try {
        await sleep(gapMs, signal)
        const count = this.#host.getPeers().length
        const isShort = count > 0 && count < WANTED_PEERS
        gapMs = isShort ? Math.min(WALK_GAP_MS.most, gapMs * 2) : WALK_GAP_MS.first
        const query = isShort
          ? this.#host.services.dht!.getClosestPeers(randomBytes(32), { signal: AbortSignal.timeout(10_000) })
          : []
        for await (const event of query) {
          if (event.name === 'PEER_RESPONSE')
            for (const { id, multiaddrs } of event.closer) this.#consider('rumoured', id, multiaddrs)
        }
      } catch {
        // A walk that fails or times out is simply followed by the next.
      }
    }
  }

  #dropMutePeers(): void {
    const heard = new Set(this.#host.services.pubsub.getPeers().map(String))
    for (const [peer, member] of this.#members) {
      if (member.wasMute && !heard.has(peer)) this.#gate.hangUp(peer, 'its gossip stream has failed')
      member.wasMute = !heard.has(peer)
    }
  }

  get peerId(): string {
    return this.#host.peerId.toString()
  }

  get addresses(): string[] {
    return this.#host.getMultiaddrs().map(String)
  }

  get links(): PeerLink[] {
    const links = this.#host.getConnections().map(({ remotePeer, remoteAddr, direction }) => ({
      peerId: remotePeer.toString(),
      address: withId(remoteAddr, remotePeer).toString(),
      direction,
    }))
    return [...new Map(links.map((link) => [link.peerId, link])).values()]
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
    this.#dialer.stop()
    clearInterval(this.#muteTimer)
    await this.#host.stop()
  }
}

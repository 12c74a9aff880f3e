import type { GossipSub } from '@libp2p/gossipsub'
import { type Identify, type IdentifyComponents, identify } from '@libp2p/identify'
import type { Connection, IdentifyResult, Libp2p } from '@libp2p/interface'
import { Deadline } from './deadline.ts'
import type { Gate } from './gate.ts'
import { Line } from './line.ts'
import { bestTo } from './liveness.ts'
import { requestProtocol, topicName } from './names.ts'
import { withParts } from './nat/parts.ts'
import { type PeerKind, Places } from './places.ts'

/** Gossipsub forgets a peer whose stream fails, though the connection stays. This often, such a one is redialled. */
const MUTE_CHECK_MS = 10_000
/** This often one peer is identified again, which is when AutoNAT and the search for relays ask it. */
const REFRESH_MS = 60_000
const IDENTIFY_MS = 10_000
/** A light client's spare connection lasts at least this long, so that it can replace one that turns out to be dead. */
const SPARE_CHECK_MS = 2000

export interface RosterOptions {
  network: string
  most: Record<PeerKind, number>
  isConfigured(peer: string): boolean
  /** A peer of this network has said where it can be reached. */
  onMember(result: IdentifyResult): void
  onOtherNetwork(peer: string, network: string): void
}

/**
 * The roster decides when to ask. Where a peer says that it sees us is for `Reach` to weigh: libp2p would remember
 * every such claim, and go on giving out a relay's address that was among them after the relay has gone.
 */
export function identifyService(components: IdentifyComponents): Identify {
  const addressManager = withParts(components.addressManager, { addObservedAddr: () => undefined })
  return identify({ runOnConnectionOpen: false })(withParts(components, { addressManager }))
}

/** Asks each peer what it is, gives it a place, and keeps its gossip on a connection that works. */
export class Roster {
  readonly places: Places
  readonly #host: Libp2p<{ pubsub: GossipSub; identify: Identify }>
  readonly #gate: Gate
  readonly #options: RosterOptions
  /** Connected peers of this network, and whether each was out of gossip at the last check. */
  readonly #members = new Map<string, { wasMute: boolean }>()
  readonly #asking = new WeakMap<Connection, Promise<void>>()
  readonly #gossiping = new WeakSet<Connection>()
  #spares = new Set<Connection>()
  readonly #timers: ReturnType<typeof setInterval>[] = []

  constructor(host: Libp2p<{ pubsub: GossipSub; identify: Identify }>, gate: Gate, options: RosterOptions) {
    this.#host = host
    this.#gate = gate
    this.#options = options
    this.places = new Places(options.most)
    host.addEventListener('connection:open', ({ detail }) => this.#identify(detail))
    host.addEventListener('peer:identify', ({ detail }) => this.#identified(detail))
    host.addEventListener('connection:close', ({ detail }) => this.#closed(detail))
    for (const protocol of host.services.pubsub.protocols)
      host.use(protocol, (stream, connection, next) => {
        this.#gossiping.add(connection)
        next(stream, connection)
      })
    host.addEventListener('peer:disconnect', ({ detail }) => {
      this.#members.delete(detail.toString())
      this.places.free(detail.toString())
    })
  }

  start(): void {
    const refresh = (): void => {
      const peers = [...this.#members.keys()]
      this.#identify(bestTo(this.#host, peers[Math.floor(Math.random() * peers.length)] ?? ''))
    }
    this.#timers.push(
      setInterval(() => this.#dropMutePeers(), MUTE_CHECK_MS),
      setInterval(() => this.#dropSpares(), SPARE_CHECK_MS),
      setInterval(refresh, REFRESH_MS),
    )
  }

  stop(): void {
    this.#timers.forEach(clearInterval)
  }

  /**
   * Gossipsub knows peers and not connections. When it loses one stream it forgets the peer's topics, which come only
   * at a stream's start. So gossip begins anew on the connection that is left, as it does once a peer is identified.
   */
  #closed(connection: Connection): void {
    const { remotePeer } = connection
    const left = bestTo(this.#host, remotePeer)
    if (!left || !this.#gossiping.has(connection)) return
    const { protocols } = this.#host.services.pubsub
    const streams = this.#host.getConnections(remotePeer).flatMap((each) => each.streams)
    for (const stream of streams)
      if (protocols.includes(stream.protocol)) stream.abort(new Error('gossip begins anew'))
    this.#identify(left)
  }

  /** One at a time on a connection, which is all that the protocol allows. */
  #identify(connection: Connection | undefined): void {
    if (!connection || this.#host.status === 'stopping') return
    const before = this.#asking.get(connection) ?? Promise.resolve()
    this.#asking.set(
      connection,
      before.then(() => this.#ask(connection)),
    )
  }

  async #ask(connection: Connection): Promise<void> {
    const peer = connection.remotePeer.toString()
    if (connection.status !== 'open' || this.places.kindOf(peer) === 'light') return
    const deadline = new Deadline(Line.of(connection), IDENTIFY_MS)
    try {
      await this.#host.services.identify.identify(connection, { signal: deadline.signal })
    } catch (error) {
      if (this.places.kindOf(peer)) return
      if ((error as Error).name === 'UnsupportedProtocolError') this.#seat(connection, 'light')
      else connection.abort(error as Error)
    } finally {
      deadline.end()
    }
  }

  #seat(connection: Connection, kind: PeerKind): void {
    const leaver =
      connection.status === 'open' && this.places.seat(connection, kind, this.#options.isConfigured)
    if (leaver) this.#gate.hangUp(leaver, 'there is no place for it')
  }

  #identified(result: IdentifyResult): void {
    const { peerId, protocols, connection } = result
    const { network } = this.#options
    const peer = peerId.toString()
    const isMember = protocols.includes(requestProtocol(network))
    const gossips = this.#host.services.pubsub.protocols.some((protocol) => protocols.includes(protocol))
    this.#seat(connection, isMember || gossips ? 'full' : 'light')
    if (isMember) {
      if (connection.status === 'open' && !this.#members.has(peer))
        this.#members.set(peer, { wasMute: false })
      this.#options.onMember(result)
      return
    }
    const other = protocols.map((protocol) => /^\/joindag\/([^/]+)\/sync\//.exec(protocol)?.[1]).find(Boolean)
    if (other) this.#options.onOtherNetwork(peer, other)
  }

  /** A client calls at each address that names no peer id. Places count peers, but libp2p's bound counts connections. */
  #dropSpares(): void {
    const isSpare = (connection: Connection): boolean =>
      this.places.kindOf(connection.remotePeer.toString()) === 'light' &&
      connection !== bestTo(this.#host, connection.remotePeer)
    const spares = this.#host.getConnections().filter(isSpare)
    for (const spare of spares)
      if (this.#spares.has(spare)) spare.abort(new Error('a light client needs only one connection'))
    this.#spares = new Set(spares)
  }

  #dropMutePeers(): void {
    const heard = new Set(
      this.#host.services.pubsub.getSubscribers(topicName(this.#options.network, 'checkpoint')).map(String),
    )
    for (const [peer, member] of this.#members) {
      if (member.wasMute && !heard.has(peer)) this.#gate.hangUp(peer, 'its gossip stream has failed')
      member.wasMute = !heard.has(peer)
    }
  }
}

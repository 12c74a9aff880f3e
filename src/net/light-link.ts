import '../runtime/polyfill.ts'
import type { Libp2p } from '@libp2p/interface'
import { randomBytes } from '../core/bytes.ts'
import { BAN_MS } from '../engine/peers.ts'
import type { Request, RequestFailure, Response } from '../protocol/exchanges.ts'
import { parseAddress } from './address.ts'
import { Dialer } from './dialer.ts'
import { Gate } from './gate.ts'
import { createHost, type Transports } from './host.ts'
import { Neighbours } from './neighbours.ts'
import { request, StreamsAhead } from './requests.ts'

/** The dialler's bound on configured peers, each of which may be behind a relay. */
const MAX_CONNECTIONS = 1024

/** A light client's place in the network: it dials the peers that it is given, asks them things, and serves nothing. */
export class LightLink {
  readonly #host: Libp2p
  readonly #gate: Gate
  readonly #dialer: Dialer
  readonly #network: string
  /** A write takes three requests in a row, which must all fit in the time that an epoch gathers. */
  readonly #ahead = new StreamsAhead()

  private constructor(host: Libp2p, gate: Gate, dialer: Dialer, network: string) {
    this.#host = host
    this.#gate = gate
    this.#dialer = dialer
    this.#network = network
  }

  static async create(network: string, peers: readonly string[], transports: Transports): Promise<LightLink> {
    const configured = peers.map(parseAddress)
    const gate = new Gate(configured)
    const host = await createHost(
      { transports, seed: randomBytes(32), listen: [], announce: [], maxConnections: MAX_CONNECTIONS, gate },
      {},
    )
    return new LightLink(host, gate, new Dialer(host, gate, { configured }), network)
  }

  /** How many peers its addresses lead to, as far as it knows yet. */
  get peerCount(): number {
    return this.#dialer.configuredOf().size
  }

  /** Tries every peer once, and goes on redialling after that. Returns why each that failed did. */
  async start(onPeer: (peer: string, isUp: boolean) => void): Promise<Map<string, string>> {
    this.#host.addEventListener('peer:connect', ({ detail }) => onPeer(detail.toString(), true))
    this.#host.addEventListener('peer:disconnect', ({ detail }) => onPeer(detail.toString(), false))
    await this.#host.start()
    return this.#dialer.start()
  }

  request(peer: string, message: Request): Promise<Response | RequestFailure> {
    return request(this.#host, this.#network, peer, message, this.#ahead)
  }

  /** `onBan` hears of each peer that is dropped for a false answer. */
  neighbours(onBan: (peer: string, reason: string) => void): Neighbours {
    return new Neighbours(this.#host, this.#network, {
      peers: () => this.#host.getPeers().flatMap((id) => (this.#gate.isBanned(String(id)) ? [] : String(id))),
      onLie: (peer, reason) => {
        this.ban(peer, reason, BAN_MS)
        onBan(peer, reason)
      },
    })
  }

  ban(peer: string, reason: string, forMs: number): void {
    this.#gate.ban(peer, reason, forMs)
  }

  async stop(): Promise<void> {
    this.#dialer.stop()
    await this.#host.stop()
  }
}

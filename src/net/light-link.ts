import '../runtime/polyfill.ts'
import type { Libp2p } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { randomBytes } from '../core/bytes.ts'
import { messageOf } from '../core/refusal.ts'
import type { Request, RequestFailure, Response } from '../protocol/exchanges.ts'
import { parseAddress } from './address.ts'
import { Dialer } from './dialer.ts'
import { Gate } from './gate.ts'
import { createHost, type Transports } from './host.ts'
import { request } from './requests.ts'

/** A light client's place in the network: it dials the peers that it is given, asks them things, and serves nothing. */
export class LightLink {
  readonly #host: Libp2p
  readonly #gate: Gate
  readonly #dialer: Dialer
  readonly #network: string
  readonly #addresses: Multiaddr[]

  private constructor(host: Libp2p, gate: Gate, network: string, addresses: Multiaddr[]) {
    this.#host = host
    this.#gate = gate
    this.#network = network
    this.#addresses = addresses
    this.#dialer = new Dialer(host, gate, {
      configured: addresses,
      wantedPeers: 0,
      maxPeers: 0,
      onUnreachable: () => undefined,
    })
  }

  static async create(network: string, peers: readonly string[], transports: Transports): Promise<LightLink> {
    const addresses = peers.map(parseAddress)
    const gate = new Gate(addresses)
    const host = await createHost(
      { transports, seed: randomBytes(32), listen: [], announce: [], maxPeers: 2 * peers.length, gate },
      {},
    )
    return new LightLink(host, gate, network, addresses)
  }

  /** Tries every peer once, and goes on redialling after that. Returns why each that failed did. */
  async start(onPeer: (peer: string, isUp: boolean) => void): Promise<Map<string, string>> {
    this.#host.addEventListener('peer:connect', ({ detail }) => onPeer(detail.toString(), true))
    this.#host.addEventListener('peer:disconnect', ({ detail }) => onPeer(detail.toString(), false))
    await this.#host.start()
    const failures = new Map<string, string>()
    await Promise.all(
      this.#addresses.map((address) =>
        this.#host.dial(address).catch((error) => failures.set(String(address), messageOf(error))),
      ),
    )
    if (this.#host.status === 'started') this.#dialer.start()
    return failures
  }

  request(peer: string, message: Request): Promise<Response | RequestFailure> {
    return request(this.#host, this.#network, peer, message)
  }

  ban(peer: string, reason: string, forMs: number): void {
    this.#gate.ban(peer, reason, forMs)
  }

  async stop(): Promise<void> {
    this.#dialer.stop()
    await this.#host.stop()
  }
}

// Gossipsub in outline: a mesh that carries every accepted message, and heartbeats that offer it to the rest.
import { type Bytes, toHex } from '../../core/bytes.ts'
import { H } from '../../core/hash.ts'
import { MAX_EVENT_BYTES } from '../../protocol/constants.ts'
import type { Topic } from '../../protocol/exchanges.ts'
import type { Backlog } from './backlog.ts'
import { WIRE_BYTES } from './costs.ts'
import { Mesh } from './mesh.ts'
import { PeerLists } from './peer-lists.ts'
import type { Timeline } from './timeline.ts'
import type { Link, Station, Wires } from './wires.ts'

const HEARTBEAT_MS = 500
const SEEN_MS = 30_000

export interface Message {
  readonly topic: Topic
  readonly bytes: Bytes
  /** The length of `bytes`, which is quicker to reach here. */
  readonly size: number
  /** When each peer saw it, or will. Only the first copy is delivered; later ones just count as traffic. */
  readonly arrivesMs: Float64Array
  usedMs: number
  /** A copy comes to the end of a link. */
  arrive(link: number, to: number, connection: number): void
}

export interface Gossiper extends Station {
  hear(message: Message, from: number): void
}

type Carrier = Pick<Wires<Station>, 'carry' | 'across' | 'latencyMs' | 'connection'>

/** Peers and links go by their numbers here, since each delta passes every one of them. */
export class Gossip {
  readonly mesh: Mesh
  readonly #timeline: Timeline
  readonly #wires: Carrier
  readonly #backlog: Backlog
  readonly #hosts: readonly Station[]
  /** For each peer, what its next heartbeat offers. It has none due if that is nothing. */
  readonly #recent: PeerLists<Message>
  readonly #peerCount: number
  readonly #messages = new Map<string, Message>()
  readonly #names = new WeakMap<Bytes, string>()

  /** The first `peerCount` hosts gossip. */
  constructor(
    timeline: Timeline,
    wires: Carrier,
    backlog: Backlog,
    hosts: readonly Station[],
    peerCount: number,
  ) {
    this.mesh = new Mesh(peerCount)
    this.#timeline = timeline
    this.#wires = wires
    this.#backlog = backlog
    this.#hosts = hosts
    this.#recent = new PeerLists(peerCount)
    this.#peerCount = peerCount
  }

  /** Forgets the messages that every peer has forgotten. */
  sweep(): void {
    for (const [name, { usedMs }] of this.#messages)
      if (usedMs < this.#timeline.nowMs - SEEN_MS) this.#messages.delete(name)
  }

  /** Forgets which messages a peer has seen, since it has restarted. */
  forget({ index }: Gossiper): void {
    for (const { arrivesMs } of this.#messages.values()) arrivesMs[index] = Infinity
  }

  /** When the peer saw the message or will, or Infinity if it is news to it. */
  #arrival({ arrivesMs }: Message, peer: number): number {
    return arrivesMs[peer]! < this.#timeline.nowMs - SEEN_MS ? Infinity : arrivesMs[peer]!
  }

  /** A publisher sends to all its peers, but not what it has seen already. An adversary may choose `only` some. */
  publish(from: Gossiper, topic: Topic, bytes: Bytes, only?: readonly Link[]): void {
    const hash = this.#names.get(bytes) ?? toHex(H('', bytes))
    this.#names.set(bytes, hash)
    const name = topic + hash
    const message = this.#messages.get(name) ?? this.#newMessage(topic, bytes)
    this.#messages.set(name, message)
    if (this.#arrival(message, from.index) <= this.#timeline.nowMs) return
    message.arrivesMs[from.index] = this.#timeline.nowMs
    for (const link of only ?? from.links)
      if (link.carriesGossip) this.#send(message, link.number, from.index, 0)
    if (!only) this.#remember(from.index, message)
  }

  #newMessage(topic: Topic, bytes: Bytes): Message {
    const message: Message = {
      topic,
      bytes,
      size: bytes.length,
      arrivesMs: new Float64Array(this.#peerCount).fill(Infinity),
      usedMs: 0,
      arrive: (link, to, connection) => this.#arrive(message, link, to, connection),
    }
    return message
  }

  relay(from: number, message: Message, source: number): void {
    for (let i = 0, size = this.mesh.sizeAt(from); i < size; i++) {
      const link = this.mesh.linkAt(from, i)
      if (this.#wires.across(link, from) !== source) this.#send(message, link, from, 0)
    }
    this.#remember(from, message)
  }

  /** `latencies` delays it by so many of the link's, for an offer and the request that answers it. */
  #send(message: Message, link: number, from: number, latencies: number): void {
    const wires = this.#wires
    const to = wires.across(link, from)
    const { nowMs } = this.#timeline
    const { size } = message
    const firstMs = this.#arrival(message, to)
    // A peer tells its mesh at once not to send a large message that it has.
    if (size > MAX_EVENT_BYTES && firstMs + wires.latencyMs(link) <= nowMs) return
    const atMs = wires.carry(link, from, size + WIRE_BYTES.message) + latencies * wires.latencyMs(link)
    message.usedMs = nowMs
    // A later copy is needed only if the earlier one's connection closes, which is rare. Sync makes up for that.
    if (atMs >= firstMs) return
    message.arrivesMs[to] = atMs
    this.#timeline.at(atMs, message.arrive, link, to, wires.connection(link))
  }

  #arrive(message: Message, link: number, to: number, connection: number): void {
    if (message.arrivesMs[to] !== this.#timeline.nowMs) return
    const from = this.#wires.across(link, to)
    if (this.#wires.connection(link) !== connection) message.arrivesMs[to] = Infinity
    else if (this.#backlog.defer(to, message, from)) this.relay(to, message, from)
    else (this.#hosts[to] as Gossiper).hear(message, from)
  }

  #remember(peer: number, message: Message): void {
    if (this.#recent.push(peer, message) > 1) return
    const { nowMs } = this.#timeline
    this.#timeline.at(nowMs + (HEARTBEAT_MS - (Math.abs(nowMs + 97 * peer) % HEARTBEAT_MS)), this.#beat, peer)
  }

  readonly #beat = (peer: number): void => {
    const messages = this.#recent.take(peer)
    for (const link of this.mesh.spares[peer]!) {
      if (this.#wires.carry(link, peer, messages.length * WIRE_BYTES.id) === Infinity) continue
      const to = this.#wires.across(link, peer)
      for (const offered of messages)
        if (this.#arrival(offered, to) === Infinity) this.#send(offered, link, peer, 2)
    }
  }
}

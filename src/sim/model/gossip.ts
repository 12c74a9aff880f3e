// Gossipsub in outline: a mesh that carries every accepted message, and heartbeats that offer it to the rest.
import { type Bytes, toHex } from '../../core/bytes.ts'
import { H } from '../../core/hash.ts'
import { MAX_EVENT_BYTES } from '../../protocol/constants.ts'
import type { Topic } from '../../protocol/exchanges.ts'
import { WIRE_BYTES } from './costs.ts'
import type { Timeline } from './timeline.ts'
import { type Link, otherEnd, type Station, type Wires } from './wires.ts'

const MESH = { least: 4, wanted: 6, most: 12 }
const HEARTBEAT_MS = 500
const SEEN_MS = 30_000

export interface Message {
  readonly topic: Topic
  readonly bytes: Bytes
  /** When each peer saw it, or will. Only the first copy is delivered; later ones just count as traffic. */
  readonly arrivesMs: Float64Array
  usedMs: number
}

export interface Gossiper extends Station {
  /** What its next heartbeat offers. */
  readonly recent: Message[]
  hear(message: Message, from: Gossiper): void
}

export class Gossip {
  readonly #timeline: Timeline
  readonly #wires: Pick<Wires<Station>, 'carry'>
  readonly #peerCount: number
  readonly #messages = new Map<string, Message>()
  readonly #names = new WeakMap<Bytes, string>()

  constructor(timeline: Timeline, wires: Pick<Wires<Station>, 'carry'>, peerCount: number) {
    this.#timeline = timeline
    this.#wires = wires
    this.#peerCount = peerCount
  }

  /** Refills the gossip mesh at both ends of a link that has come up or gone down. */
  regraft(link: Link): void {
    const meshOf = (peer: Station): number => peer.links.filter((other) => other.isInMesh).length
    if (!link.carriesGossip) return
    link.isInMesh = false
    for (const peer of link.ends) {
      let size = meshOf(peer)
      if (size >= (link.isUp ? MESH.wanted : MESH.least)) continue
      for (const other of peer.links) {
        const isSpare = other.isUp && other.carriesGossip && !other.isInMesh
        if (size >= MESH.wanted || !isSpare || meshOf(otherEnd(other, peer)) >= MESH.most) continue
        other.isInMesh = true
        size++
      }
    }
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
    const arrivesMs = (): Float64Array => new Float64Array(this.#peerCount).fill(Infinity)
    const message = this.#messages.get(name) ?? { topic, bytes, arrivesMs: arrivesMs(), usedMs: 0 }
    this.#messages.set(name, message)
    if (this.#arrival(message, from.index) <= this.#timeline.nowMs) return
    message.arrivesMs[from.index] = this.#timeline.nowMs
    for (const link of only ?? from.links) if (link.carriesGossip) this.#send(message, link, from)
    if (!only) this.#remember(from, message)
  }

  relay(from: Gossiper, message: Message, source: Gossiper): void {
    for (const link of from.links)
      if (link.isInMesh && link.indexSum !== from.index + source.index) this.#send(message, link, from)
    this.#remember(from, message)
  }

  #send(message: Message, link: Link, from: Gossiper, delayMs = 0): void {
    const to = link.indexSum - from.index
    const { nowMs } = this.#timeline
    const firstMs = this.#arrival(message, to)
    // A peer tells its mesh at once not to send a large message that it has.
    if (message.bytes.length > MAX_EVENT_BYTES && firstMs + link.latencyMs <= nowMs) return
    const atMs = this.#wires.carry(link, from, message.bytes.length + WIRE_BYTES.message) + delayMs
    message.usedMs = nowMs
    if (atMs === Infinity || firstMs <= nowMs) return

    // A later copy is needed only if the earlier one's connection closes, which is rare. Sync makes up for that.
    if (atMs >= firstMs) return
    const { connection } = link
    message.arrivesMs[to] = atMs
    this.#timeline.at(atMs, () => {
      if (message.arrivesMs[to] !== atMs) return
      if (link.connection === connection) (otherEnd(link, from) as Gossiper).hear(message, from)
      else message.arrivesMs[to] = Infinity
    })
  }

  #remember(peer: Gossiper, message: Message): void {
    if (peer.recent.push(message) > 1) return
    const { nowMs } = this.#timeline
    this.#timeline.after(HEARTBEAT_MS - (Math.abs(nowMs + 97 * peer.index) % HEARTBEAT_MS), () => {
      const messages = peer.recent.splice(0)
      for (const link of peer.links) {
        if (link.isInMesh || !link.carriesGossip) continue
        if (this.#wires.carry(link, peer, messages.length * WIRE_BYTES.id) === Infinity) continue
        const to = link.indexSum - peer.index
        for (const offered of messages)
          if (this.#arrival(offered, to) === Infinity) this.#send(offered, link, peer, 2 * link.latencyMs)
      }
    })
  }
}

// Connections as the engine sees them: they carry bytes late, lose some, and come back after a wait.
import type { Random } from '../random.ts'
import { COST_MS } from './costs.ts'
import type { Lane, Timeline } from './timeline.ts'

/** As in the real dialler, the wait is a twentieth of the time that the link has been down, within these bounds. */
const REDIAL_MS = { least: 200, most: 30_000, share: 1 / 20 }
/** The round trips that it takes to set up TCP, Noise and the stream muxer. */
const HANDSHAKE_TRIPS = 4

export interface Traffic {
  sentBytes: number
  receivedBytes: number
}

/** One end of some links. */
export interface Station {
  readonly index: number
  readonly links: Link[]
  readonly isOnline: boolean
  readonly gossips: boolean
  readonly bytesPerMs: number
  readonly cpuSpeed: number
  readonly uplink: Lane
  /** Its main thread. Nothing leaves until the work before it is done. */
  readonly thread: Lane
}

export interface Link<End extends Station = Station> {
  readonly ends: readonly [End, End]
  /** The sum of the ends' indexes: subtract one end's to get the other's. */
  readonly indexSum: number
  readonly latencyMs: number
  isUp: boolean
  isDialling: boolean
  /** A light client's links carry only requests. */
  readonly carriesGossip: boolean
  isInMesh: boolean
  /** Counts connections, so that what was sent on one does not come out of the next. */
  connection: number
  /** How many partitions cross it. They are silent: the connection stays until a peer hangs up. */
  cuts: number
  bannedUntilMs: number
  downSinceMs: number
  /** Since when it has been up, and not cut. */
  upSinceMs: number
  /** Called when the connection closes, to fail each request that is under way. */
  readonly onClose: Set<() => void>
}

export const otherEnd = <End extends Station>({ ends }: Link<End>, end: Station): End =>
  ends[0] === end ? ends[1] : ends[0]

export class Wires<End extends Station> {
  /** The share of messages that never arrive. */
  loss = 0
  readonly #links: Link<End>[] = []
  readonly #sides = new Set<ReadonlySet<number>>()
  readonly #sent: Float64Array
  readonly #received: Float64Array
  readonly #timeline: Timeline
  readonly #random: Random
  readonly #onChange: (link: Link<End>) => void

  constructor(timeline: Timeline, random: Random, peerCount: number, onChange: (link: Link<End>) => void) {
    this.#sent = new Float64Array(peerCount)
    this.#received = new Float64Array(peerCount)
    this.#timeline = timeline
    this.#random = random
    this.#onChange = onChange
  }

  trafficOf({ index }: Station): Traffic {
    return { sentBytes: this.#sent[index]!, receivedBytes: this.#received[index]! }
  }

  join(a: End, b: End, latencyMs: number): void {
    if (a.links.some((link) => otherEnd(link, a) === b)) return
    const link: Link<End> = {
      ends: [a, b],
      indexSum: a.index + b.index,
      latencyMs,
      isUp: false,
      isDialling: false,
      carriesGossip: a.gossips && b.gossips,
      isInMesh: false,
      connection: 0,
      cuts: 0,
      bannedUntilMs: -Infinity,
      downSinceMs: 0,
      upSinceMs: 0,
      onClose: new Set(),
    }
    for (const list of [this.#links, a.links, b.links]) list.push(link)
    this.#recount(link)
  }

  /** Cuts the peers of `side` off from the rest, or joins them again. */
  setSplit(side: ReadonlySet<number>, isSplit: boolean): void {
    if (isSplit) this.#sides.add(side)
    else this.#sides.delete(side)
    for (const link of this.#links) this.#recount(link)
  }

  #recount(link: Link<End>): void {
    const [a, b] = link.ends
    if (link.cuts > 0) link.upSinceMs = this.#timeline.nowMs
    link.cuts = [...this.#sides].filter((side) => side.has(a.index) !== side.has(b.index)).length
    this.dial(link)
  }

  #mayConnect({ ends, cuts, isUp }: Link): boolean {
    return !isUp && cuts === 0 && ends[0].isOnline && ends[1].isOnline
  }

  /** A peer that has just started dials at once. */
  dial(link: Link<End>, { atOnce = false } = {}): void {
    if ((link.isDialling && !atOnce) || !this.#mayConnect(link)) return
    const allowedMs = Math.max(this.#timeline.nowMs, link.bannedUntilMs)
    const awayMs = allowedMs - link.downSinceMs
    const backOffMs = Math.min(REDIAL_MS.most, Math.max(REDIAL_MS.least, awayMs * REDIAL_MS.share))
    const waitMs = atOnce ? 0 : backOffMs * this.#random.next()
    link.isDialling = true
    this.#timeline.at(allowedMs + waitMs + 2 * HANDSHAKE_TRIPS * link.latencyMs, () => {
      link.isDialling = false
      if (this.#timeline.nowMs < link.bannedUntilMs) this.dial(link)
      else if (this.#mayConnect(link)) this.#set(link, true)
    })
  }

  hangUp(link: Link<End>, banMs = 0): void {
    link.bannedUntilMs = Math.max(link.bannedUntilMs, this.#timeline.nowMs + banMs)
    if (!link.isUp) return
    link.downSinceMs = this.#timeline.nowMs
    this.#set(link, false)
    for (const fail of link.onClose) fail()
    this.dial(link)
  }

  #set(link: Link<End>, isUp: boolean): void {
    link.isUp = isUp
    link.upSinceMs = this.#timeline.nowMs
    link.connection++
    this.#onChange(link)
  }

  /** Charges the sender for the bytes, and returns when they arrive: never, if they are lost. */
  carry(link: Link, from: Station, bytes: number): number {
    if (!link.isUp || link.cuts > 0) return Infinity
    const readyMs = from.thread.take((COST_MS.message + bytes * COST_MS.byte) / from.cpuSpeed)
    const sentMs = from.uplink.take(bytes / from.bytesPerMs, readyMs)
    this.#sent[from.index]! += bytes
    if (this.#random.chance(this.loss)) return Infinity
    this.#received[link.indexSum - from.index]! += bytes
    return sentMs + link.latencyMs
  }
}

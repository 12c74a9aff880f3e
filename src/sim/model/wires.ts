// Connections as the engine sees them: they carry bytes late, lose some, and come back after a wait.
import type { Random } from '../random.ts'
import type { Hardware } from './hardware.ts'
import type { Timeline } from './timeline.ts'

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
}

export interface Link<End extends Station = Station> {
  readonly ends: readonly [End, End]
  /** Its place among all links. */
  readonly number: number
  readonly latencyMs: number
  isUp: boolean
  isDialling: boolean
  /** A light client's links carry only requests. */
  readonly carriesGossip: boolean
  isInMesh: boolean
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

// Each link has a row of these. They are all that a message needs, so it need not fetch the link from memory.
/** The sum of the ends' indexes: subtract one end's to get the other's. */
const INDEX_SUM = 0
const LATENCY_MS = 1
/** 1 while it is up and not cut. */
const IS_OPEN = 2
const CONNECTION = 3
const ROW = 4

export class Wires<End extends Station> {
  /** The share of messages that never arrive. */
  loss = 0
  readonly #links: Link<End>[] = []
  readonly #rows: number[] = []
  readonly #sides = new Set<ReadonlySet<number>>()
  readonly #received: Float64Array
  readonly #timeline: Timeline
  readonly #hardware: Hardware
  readonly #random: Random
  readonly #onChange: (link: Link<End>) => void

  constructor(
    timeline: Timeline,
    hardware: Hardware,
    random: Random,
    peerCount: number,
    onChange: (link: Link<End>) => void,
  ) {
    this.#hardware = hardware
    this.#received = new Float64Array(peerCount)
    this.#timeline = timeline
    this.#random = random
    this.#onChange = onChange
  }

  trafficOf({ index }: Station): Traffic {
    return { sentBytes: this.#hardware.sentBytes(index), receivedBytes: this.#received[index]! }
  }

  join(a: End, b: End, latencyMs: number): void {
    if (a.links.some((link) => otherEnd(link, a) === b)) return
    const link: Link<End> = {
      ends: [a, b],
      number: this.#links.length,
      latencyMs,
      isUp: false,
      isDialling: false,
      carriesGossip: a.gossips && b.gossips,
      isInMesh: false,
      cuts: 0,
      bannedUntilMs: -Infinity,
      downSinceMs: 0,
      upSinceMs: 0,
      onClose: new Set(),
    }
    for (const list of [this.#links, a.links, b.links]) list.push(link)
    this.#rows.push(a.index + b.index, latencyMs, 0, 0)
    this.#recount(link)
  }

  /** The index of the host at the link's other end. */
  across(link: number, from: number): number {
    return (this.#rows[link * ROW + INDEX_SUM]! | 0) - from
  }

  latencyMs(link: number): number {
    return this.#rows[link * ROW + LATENCY_MS]!
  }

  /** Counts the link's connections, so that what was sent on one does not come out of the next. */
  connection(link: number): number {
    return this.#rows[link * ROW + CONNECTION]! | 0
  }

  #noteOpen({ number, isUp, cuts }: Link): void {
    this.#rows[number * ROW + IS_OPEN] = Number(isUp && cuts === 0)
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
    this.#noteOpen(link)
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
    this.#rows[link.number * ROW + CONNECTION]!++
    this.#noteOpen(link)
    this.#onChange(link)
  }

  /** Charges the sender for the bytes, and returns when they arrive: never, if they are lost. */
  carry(link: number, from: number, bytes: number): number {
    if (this.#rows[link * ROW + IS_OPEN] === 0) return Infinity
    const sentMs = this.#hardware.send(from, bytes)
    if (this.#random.chance(this.loss)) return Infinity
    this.#received[this.across(link, from)]! += bytes
    return sentMs + this.latencyMs(link)
  }
}

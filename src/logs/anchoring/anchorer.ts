// Writes the heads of a node's logs into the chain. In each round, all the heads that changed share one delta.

import type { Op } from '../../client/ops.ts'
import type { PortableProof } from '../../client/portable-proof.ts'
import { type Bytes, concat, equal, randomBytes, toHex } from '../../core/bytes.ts'
import { Alarm } from '../../runtime/alarm.ts'
import { Pace } from '../../runtime/pace.ts'
import { RecentMap } from '../../runtime/recent-map.ts'
import { steadyMs } from '../../runtime/steady-clock.ts'
import { type Batch, Database, LAST_IN_KEY, lastNumberOf } from '../../store/database.ts'
import { type AnchorReceipt, anchorOp, type LogKind } from './client/receipt.ts'
import {
  ANCHOR_FORMAT,
  headsIn,
  KEY,
  lastRounds,
  PLACE,
  type RecentAnchor,
  ROUND,
  type Round,
  SAMPLE,
} from './records.ts'

/** How long to wait after the outbox has given up on a round. */
const RETRY_MS = 10_000

/** The node's outbox and chain. */
export interface AnchorOutbox {
  add(id: string, ops: Op[]): Promise<unknown>
  /** A write is lost once the outbox has dropped or forgotten it. */
  fate(id: string): PortableProof | 'pending' | 'lost'
  /** False if a reorganisation has undone it. */
  stands(receipt: PortableProof): boolean
  /** The receipt with its certificate. Null while notaries are about to make one; as it is, if none will come. */
  certify(receipt: PortableProof): PortableProof | null
}

interface OfferedHead {
  size: number
  root: string
  hash: Bytes
  /** The signed head itself, as JSON. */
  head: unknown
}

interface AnchoredHead<Head = unknown> {
  head: Head
  anchor: AnchorReceipt
}

/** One kind of log's use of the anchorer. `log` is 32 bytes in hex. */
export interface Anchoring<Head> {
  /** The least time between rounds. */
  readonly gapMs: number
  /** `make` is called when the next round starts, and gives the head as it is then. */
  offer(log: string, make: () => OfferedHead): void
  /** The earliest anchored head of at least this size; with no size, the latest. */
  find(log: string, size?: number): Promise<AnchoredHead<Head> | null>
  /** Whether a pointer in the chain is one that a stored round has written. */
  knows(pointer: { until: number; ref: Bytes }): boolean
  lastRound(): number
  /** The size of the log's last head in any stored round, or 0. */
  lastSize(log: string): Promise<number>
}

type Offers = Map<string, () => OfferedHead>

export class Anchorer {
  readonly db: Database
  readonly #outbox: AnchorOutbox
  readonly #gapMs: number
  readonly #alarm: Alarm
  readonly #kinds = new Map<LogKind, { name: Bytes; isShared: boolean; offers: Offers; sent: Offers }>()
  readonly #trees = new RecentMap<string, ReturnType<typeof headsIn>>(8)
  /** Rounds whose write is not in the chain now. No new round starts while there are any. */
  readonly #waiting = new Set<number>()
  #lastRound: number
  #notBeforeMs = 0
  #isStarted = false

  private constructor(db: Database, lastRound: number, { outbox, gapMs, onFault }: AnchorerSetup) {
    this.db = db
    this.#lastRound = lastRound
    this.#outbox = outbox
    this.#gapMs = gapMs
    this.#alarm = new Alarm(() => this.#step(), onFault)
  }

  static async open(path: string, setup: AnchorerSetup): Promise<Anchorer> {
    const db = await Database.open(path, ANCHOR_FORMAT)
    const [last = 0] = await lastRounds(db, 1)
    return new Anchorer(db, last, setup)
  }

  /** Null if anchoring is off. The pointer's `until` is the log's size, or the round's number if many logs share `name`. */
  use<Head>(kind: LogKind, name: Bytes, { isShared = false } = {}): Anchoring<Head> | null {
    if (this.#gapMs === Infinity) return null

    const offers: Offers = new Map()
    this.#kinds.set(kind, { name, isShared, offers, sent: new Map() })
    return {
      gapMs: this.#gapMs,
      offer: (log, make) => {
        offers.set(log, make)
        if (this.#waiting.size === 0) this.#alarm.set(this.#notBeforeMs)
      },
      find: (log, size) => this.#find(kind, log, size) as Promise<AnchoredHead<Head> | null>,
      lastRound: () => this.#lastRound,
      lastSize: async (log) => {
        const range = { gte: KEY.place(kind, log, 0), lte: KEY.place(kind, log, LAST_IN_KEY) }
        const [last] = await this.db.keys({ ...range, limit: 1, reverse: true })
        return last ? lastNumberOf(last) : 0
      },
      knows: ({ until, ref }) => {
        const round = isShared ? until : this.db.read(PLACE, KEY.place(kind, toHex(name), until))?.round
        const stored = round === undefined ? undefined : this.db.get(KEY.hashes(round, kind))
        return !!stored && equal(headsIn(stored).root, ref)
      },
    }
  }

  /** Call once the outbox can take writes. Until then, offers only wait. */
  start(): void {
    this.#isStarted = true
    this.wake()
  }

  /** Call when the chain has moved, or the outbox has dropped a write. */
  wake(): void {
    this.#alarm.set(0)
  }

  get waiting(): number {
    return this.#waiting.size
  }

  #round(number: number): Round {
    return this.db.read(ROUND, KEY.round(number))!
  }

  #anchorAt(kind: LogKind, round: number, index: number): AnchorReceipt | null {
    const { receipt } = this.#round(round)
    if (!receipt || !this.#outbox.stands(receipt)) return null
    const name = kind + round
    if (!this.#trees.has(name)) this.#trees.set(name, headsIn(this.db.get(KEY.hashes(round, kind))!))
    return { index, path: this.#trees.get(name)!.pathOf(index), receipt }
  }

  async #find(kind: LogKind, log: string, size?: number): Promise<AnchoredHead | null> {
    const range = { gte: KEY.place(kind, log, size ?? 0), lte: KEY.place(kind, log, LAST_IN_KEY) }
    for (const key of await this.db.keys({ ...range, limit: 64, reverse: size === undefined })) {
      const place = this.db.read(PLACE, key)
      const anchor = place && this.#anchorAt(kind, place.round, place.index)
      const receipt = anchor && this.#outbox.certify(anchor.receipt)
      if (anchor && receipt) return { head: place.head, anchor: { ...anchor, receipt } }
    }
    return null
  }

  /** Some heads of the last rounds, newest first. */
  recent(limit: number): RecentAnchor[] {
    const found: RecentAnchor[] = []
    for (let round = this.#lastRound; round > Math.max(0, this.#lastRound - limit); round--) {
      for (const { index, ...sample } of this.#round(round).samples) {
        const anchor = this.#anchorAt(sample.kind, round, index)
        if (anchor && found.push({ ...sample, anchor }) === limit) return found
      }
    }
    return found
  }

  async #collectReceipts(): Promise<void> {
    for (let number = this.#lastRound; number > 0; number--) {
      const { receipt } = this.#round(number)
      if (receipt && this.#outbox.stands(receipt)) break
      if (receipt === null && number <= this.#lastRound - 64) break
      if (receipt !== null) this.#waiting.add(number)
    }
    for (const number of this.#waiting) {
      const round = this.#round(number)
      const fate = this.#outbox.fate(round.writeId)
      if (fate === 'pending') continue
      const receipt = fate === 'lost' ? null : fate
      await this.db.write((batch) => batch.put(KEY.round(number), ROUND.encode({ ...round, receipt })))
      this.#waiting.delete(number)
      if (receipt) continue
      this.#notBeforeMs = steadyMs() + Math.max(RETRY_MS, this.#gapMs)
      for (const { offers, sent } of this.#kinds.values())
        for (const [log, make] of sent) if (!offers.has(log)) offers.set(log, make)
    }
  }

  /** Stores the offered heads that no round has yet, and returns the ops that anchor them. */
  async #fill(batch: Batch, number: number, round: Round): Promise<Op[]> {
    const ops: Op[] = []
    const pace = new Pace()
    for (const [kind, use] of this.#kinds) {
      use.sent = new Map(use.offers)
      use.offers.clear()
      const hashes: Bytes[] = []
      let until = number
      for (const [log, make] of use.sent) {
        if (pace.isDue) await pace.rest()
        const { size, root, hash, head } = make()
        const known = this.db.read(PLACE, KEY.place(kind, log, size))
        if (known?.root === root && this.#round(known.round).receipt !== null) continue
        const place = { round: number, index: hashes.push(hash) - 1, root, head }
        batch.put(KEY.place(kind, log, size), PLACE.encode(place))
        if (place.index < SAMPLE)
          round.samples.push({ kind, log, size, root, hash: toHex(hash), index: place.index })
        if (!use.isShared) until = size
      }
      if (hashes.length === 0) continue
      batch.put(KEY.hashes(number, kind), concat(...hashes))
      ops.push(anchorOp(kind, use.name, until, hashes))
    }
    if (ops.length > 0) batch.put(KEY.round(number), ROUND.encode(round))
    return ops
  }

  async #step(): Promise<number> {
    if (!this.#isStarted) return Infinity
    await this.#collectReceipts()
    const isOffered = [...this.#kinds.values()].some(({ offers }) => offers.size > 0)
    if (this.#waiting.size > 0 || !isOffered) return Infinity
    if (steadyMs() < this.#notBeforeMs) return this.#notBeforeMs
    const round: Round = { writeId: `anchor:${toHex(randomBytes(12))}`, samples: [] }
    let ops: Op[] = []
    await this.db.write(async (batch) => {
      ops = await this.#fill(batch, this.#lastRound + 1, round)
    })
    if (ops.length === 0) return 0
    this.#waiting.add(++this.#lastRound)
    this.#notBeforeMs = steadyMs() + this.#gapMs
    await this.#outbox.add(round.writeId, ops)
    return 0
  }

  async close(): Promise<void> {
    await this.#alarm.stop()
    await this.db.close()
  }
}

interface AnchorerSetup {
  outbox: AnchorOutbox
  /** The least time between rounds. With Infinity there are none. */
  gapMs: number
  onFault(error: unknown): void
}

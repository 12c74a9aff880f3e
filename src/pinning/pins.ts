import { join } from 'node:path'
import type { CID } from 'multiformats/cid'
import type { PinInfo } from '../client/node-api.ts'
import { type Bytes, toHex } from '../core/bytes.ts'
import { sha256 } from '../core/hash.ts'
import { codeOf, Refusal } from '../core/refusal.ts'
import { Alarm } from '../runtime/alarm.ts'
import { Lanes } from '../runtime/lanes.ts'
import { RateLimit } from '../runtime/rate-limit.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import { Turns } from '../runtime/turns.ts'
import type { ServiceHost } from '../service/service.ts'
import { Database } from '../store/database.ts'
import { hasStore } from '../store/level/open.ts'
import { BlockStore, LEASE_MS } from './block-store.ts'
import { Pin, type PinParts } from './pin.ts'
import { idOf, loadPins, PIN, PIN_STORE, type PinRecord, pinKey } from './pin-records.ts'

const MAX_PINS = 1000
const FETCHING_PINS = 4
/** Names are looked up again at most this often, however fast epochs come. */
const NAMES_GAP_MS = 250
/** A stranger can ask for an unreadable block without end. */
const WARNINGS = { perSecond: 0.1, burst: 4 }

/** What a writer last published under a name. Null if nothing, or if the history cannot say just now; a refusal if it never can. */
export type ResolveName = (name: string, writer: Bytes) => Promise<CID | Refusal | null>

const noHistory = (): Refusal =>
  new Refusal('NO_HISTORY', 'a node follows a name through its history; run it without --no-history')

/** All that a node keeps for its operator. Its store is made by the first pin. */
export class Pins {
  readonly blocks: BlockStore
  readonly #host: ServiceHost<unknown>
  readonly #resolve: ResolveName | null
  readonly #parts: PinParts
  readonly #pins = new Map<string, Pin>()
  /** Loading, and then each change that the operator asks for. */
  readonly #turns = new Turns()
  readonly #stopped = new AbortController()
  readonly #sweeping: Alarm
  readonly #naming: Alarm
  #loaded: Promise<void> = Promise.resolve()
  #namedMs = -Infinity
  #uploadedMs = -Infinity
  #db: Database | undefined

  constructor(host: ServiceHost<unknown>, quotaBytes: number, resolve: ResolveName | null) {
    const { dataDir, network, onFault, log } = host
    this.#host = host
    this.#resolve = resolve
    this.blocks = new BlockStore(dataDir, quotaBytes)
    this.blocks.onLoss = (name) => {
      log.warn({ block: name }, 'a pinned block is damaged or gone; fetching it again')
      for (const pin of this.#pins.values()) pin.noteLoss(name)
    }
    const warnings = new RateLimit(WARNINGS)
    this.blocks.onUnreadable = ({ message }) => {
      if (warnings.admit('')) log.warn({ reason: message }, 'a block is not served')
    }
    this.#parts = {
      blocks: this.blocks,
      neighbours: network.neighbours,
      fetching: new Lanes(FETCHING_PINS),
      save: (record) => this.#db!.write((batch) => batch.put(pinKey(record), PIN.encode(record))),
      onRoom: () => this.#noteRoom(),
      onFault,
    }
    this.#sweeping = new Alarm(async () => {
      // A publish may take longer than a lease.
      if (steadyMs() > this.#uploadedMs + LEASE_MS) await this.#sweep()
      return steadyMs() + LEASE_MS / 4
    }, onFault)
    this.#naming = new Alarm(() => this.#followNames().then(() => Infinity), onFault)
  }

  async #openStore(): Promise<Database> {
    if (!this.#db) {
      this.#db = await Database.open(join(this.#host.dataDir, 'pins'), PIN_STORE.format)
      await this.#host.keep(this.#db)
    }
    return this.#db
  }

  /** The blocks are gone through in the background, since there may be a million. */
  async open(): Promise<void> {
    const records = hasStore(join(this.#host.dataDir, 'pins')) ? await loadPins(await this.#openStore()) : []
    const { signal } = this.#stopped
    this.#loaded = this.#turns.take(async () => {
      await this.blocks.load(signal)
      const pins = records.map((record) => new Pin(record, this.#parts))
      for (const pin of pins) await pin.load(signal)
      for (const pin of pins) this.#pins.set(idOf(pin.record), pin)
    })
    this.#loaded.catch(this.#host.onFault)
  }

  begin(): void {
    void this.#turns.take(() => {
      for (const pin of this.#pins.values()) pin.wake()
      this.#sweeping.set(steadyMs() + LEASE_MS)
      this.noteNewOps()
    })
  }

  get infos(): PinInfo[] {
    return [...this.#pins.values()].map(({ info }) => info)
  }

  async list(): Promise<PinInfo[]> {
    await this.#loaded
    return this.infos
  }

  async read(hash: Bytes): Promise<Bytes | null> {
    await this.#loaded
    return this.blocks.read(toHex(hash))
  }

  async has(hash: Bytes): Promise<boolean> {
    await this.#loaded
    return this.blocks.bytesOf(toHex(hash)) > 0
  }

  noteNewOps(): void {
    this.#naming.set(this.#namedMs + NAMES_GAP_MS)
  }

  async #followNames(): Promise<void> {
    this.#namedMs = steadyMs()
    for (const pin of [...this.#pins.values()]) await this.#turns.take(() => this.#followName(pin))
  }

  async #followName(pin: Pin): Promise<void> {
    const { writer, label } = pin.record
    if (!writer || this.#stopped.signal.aborted || this.#pins.get(idOf(pin.record)) !== pin) return
    const cid = this.#resolve ? await this.#resolve(label, writer) : noHistory()
    // A history that has been pruned of the last version still shows the next.
    if (cid instanceof Refusal) pin.unfollowed = this.#resolve && pin.record.cid ? null : cid
    else if (cid) await pin.want(cid)
  }

  async #sweep(untilMs?: number): Promise<void> {
    if ([...this.#pins.values()].some(({ isBroken }) => isBroken)) return
    if (await this.blocks.sweep(untilMs)) this.#noteRoom()
  }

  #noteRoom(): void {
    for (const pin of this.#pins.values()) if (pin.info.problem?.code === 'OVER_QUOTA') pin.wake()
  }

  /** Whether the block is here and sound. If so, it stays as an uploaded one does. */
  async claim(hash: Bytes): Promise<boolean> {
    this.#uploadedMs = steadyMs()
    const isHere = (await this.read(hash)) !== null
    if (isHere) this.blocks.lease(toHex(hash))
    return isHere
  }

  /** The block stays for a while, in which a pin must come to hold it. */
  async upload(block: Bytes): Promise<Bytes> {
    const hash = sha256(block)
    if (await this.claim(hash)) return hash
    const writing = this.blocks.write(toHex(hash), block)
    this.blocks.lease(toHex(hash))
    await writing.catch(async (error) => {
      // What has been uploaded of a tree that does not fit would only keep the next one out.
      if (codeOf(error) === 'OVER_QUOTA') await this.#sweep(Infinity)
      throw error
    })
    return hash
  }

  /** Adding a pin again only gives it its new label, and tries it again. */
  add(record: PinRecord): Promise<PinInfo> {
    return this.#turns.take(async () => {
      const id = idOf(record)
      if (record.writer && !this.#resolve) throw noHistory()
      if (this.#pins.size >= MAX_PINS && !this.#pins.has(id))
        throw new Refusal(
          'OVER_QUOTA',
          `the node has ${MAX_PINS} pins; remove one, or publish one folder in place of many files`,
        )
      await this.#openStore()
      const pin = this.#pins.get(id) ?? new Pin(record, this.#parts)
      await this.#parts.save(Object.assign(pin.record, { label: record.label || pin.record.label }))
      this.#pins.set(id, pin)
      pin.endLeases()
      await this.#followName(pin)
      pin.wake()
      return pin.info
    })
  }

  /** False if there is no such pin. */
  remove(record: PinRecord): Promise<boolean> {
    return this.#turns.take(async () => {
      const pin = this.#pins.get(idOf(record))
      if (!pin) return false
      await pin.stop()
      await this.#db!.write((batch) => batch.delete(pinKey(record)))
      this.#pins.delete(idOf(record))
      await pin.release()
      this.#noteRoom()
      return true
    })
  }

  async close(): Promise<void> {
    this.#stopped.abort()
    await Promise.all([this.#sweeping.stop(), this.#naming.stop(), this.#turns.idle()])
    await Promise.all([...this.#pins.values()].map((pin) => pin.stop()))
    await this.#db?.close()
  }
}

import { Pace } from '../../../runtime/pace.ts'
import { CLOCK_SKEW_MS } from '../rules/commit.ts'
import type { ParsedFilter } from '../rules/filter.ts'
import { Access } from '../store/access.ts'
import type { EnclaveStore } from '../store/enclave-store.ts'
import { search } from '../store/search.ts'
import { accessOf, filterOf } from './reads.ts'
import type { Reader } from './sessions.ts'

const PAGE = 256

interface Outlet {
  send(message: object): void
  /** Settles when the reader has taken enough of what was sent. */
  room(): Promise<void>
}

/** Keeps a position in the log and no queue, so a slow reader costs no memory, and access is checked as each event is sent. */
export class Subscription {
  readonly reader: Reader
  readonly #id: string
  readonly #store: EnclaveStore
  readonly #outlet: Outlet
  readonly #filter: ParsedFilter
  readonly #firstLive: number
  readonly #timer: NodeJS.Timeout
  #access: Access
  #isEnded = false
  #wake = (): void => undefined

  constructor(id: string, store: EnclaveStore, reader: Reader, outlet: Outlet) {
    this.reader = reader
    this.#id = id
    this.#store = store
    this.#outlet = outlet
    this.#filter = filterOf(reader)
    this.#access = accessOf(store, reader)
    this.#firstLive = this.#access.log.head.nextSeq
    const { leftMs } = reader
    this.#timer = setTimeout(() => this.end('session_expired'), leftMs > 0 ? leftMs : leftMs + CLOCK_SKEW_MS)
  }

  /** Call when the enclave changes. The subscription ends if the reader has lost any type that the filter covers. */
  refresh(): void {
    const before = this.#access.types
    this.#access = new Access(this.#store, this.reader)
    const { types } = this.#access
    const lost = types.includes('*') ? [] : before.filter((type) => !types.includes(type))
    const wanted = this.#filter.type
    const isAffected = (type: string): boolean =>
      ['Update', 'Delete'].includes(type)
        ? lost.length > 0
        : (lost.includes(type) || lost.includes('*')) && !types.includes(type)
    if (lost.length > 0 && (!wanted || types.length === 0 || wanted.some(isAffected)))
      this.end('access_revoked')
    this.#wake()
  }

  /** With a reason, the reader is told. */
  end(reason?: string): void {
    if (this.#isEnded) return
    this.#isEnded = true
    clearTimeout(this.#timer)
    if (reason) this.#outlet.send({ type: 'Closed', sub_id: this.#id, reason })
    this.#wake()
  }

  async #send(seqs: number[]): Promise<void> {
    const pace = new Pace()
    for (const seq of seqs) {
      if (pace.isDue) await pace.rest()
      await this.#outlet.room()
      if (this.#isEnded) return
      const entry = this.#access.entry(seq, this.#filter.include_deleted)
      if (entry)
        this.#outlet.send({ type: 'Event', sub_id: this.#id, event: this.reader.encrypt(entry.event) })
    }
  }

  /** The last seq that may be sent now, and the reason to close after it, if there is one. */
  #horizon(): [number, string | null] {
    const { pausedAt, nextSeq, phase, former, sequencer } = this.#access.log.head
    if (pausedAt >= this.#firstLive) return [pausedAt, 'enclave_paused']
    const own = this.#store.signer.publicKey
    if (former === own && sequencer !== own) return [nextSeq - 1, 'enclave_migrated']
    return [nextSeq - 1, phase === 'terminated' ? 'enclave_terminated' : null]
  }

  /** Sends the stored events up to `limit`, then the live ones, until it is ended. */
  async run(): Promise<void> {
    const { db } = this.#store
    const { limit } = this.#filter
    const past = { least: 0, most: this.#firstLive - 1 }
    const stored = await search(db, this.#access, this.#filter, limit + 1, past)
    await this.#send(stored.slice(0, limit))
    if (!this.#isEnded)
      this.#outlet.send({ type: 'EOSE', sub_id: this.#id, ...(stored.length > limit && { more: true }) })

    const live = { ...this.#filter, reverse: false }
    for (let least = this.#firstLive; !this.#isEnded; ) {
      const [most, reason] = this.#horizon()
      if (least <= most) {
        const seqs = await search(db, this.#access, live, PAGE, { least, most })
        await this.#send(seqs)
        least = (seqs[PAGE - 1] ?? most) + 1
      } else if (reason) this.end(reason)
      else {
        await new Promise<void>((resolve) => {
          this.#wake = resolve
        })
      }
    }
  }
}

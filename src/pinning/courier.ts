import { type Bytes, toHex } from '../core/bytes.ts'
import { noteBulk } from '../files/bulk.ts'
import { BlockFinder, type FindOptions } from '../net/blocks/finder.ts'
import type { BlockQuestion } from '../net/blocks/messages.ts'
import type { Neighbours } from '../net/neighbours.ts'
import { RateLimit } from '../runtime/rate-limit.ts'
import { RecentMap } from '../runtime/recent-map.ts'
import { sleep } from '../runtime/sleep.ts'

/** Blocks that are on their way for strangers: for one, and for all. Programs on this machine have as many of their own. */
const MAX_ERRANDS = { each: 16, all: 64 }
/** A search asks every peer, so strangers may cause only so many. */
const SEARCHES = { each: { perSecond: 2, burst: 16 }, all: { perSecond: 10, burst: 64 } }
/** A block that nobody has asked for again in this time is given up. */
const ABANDON_MS = 10_000
const BUSY_MS = 500
const REMEMBERED_FILES = 64

/** Whoever asks: a peer by its id, or a client by its address. */
export interface Asker {
  client: string
  isLocal: boolean
}

interface Errand {
  asker: Asker
  block: Promise<Bytes | null>
  over: AbortController
  timer: ReturnType<typeof setTimeout>
}

/** Fetches blocks for clients and peers, and keeps none. `hops` is how many times its own peers may pass a question on. */
export class Courier {
  readonly #neighbours: Neighbours
  readonly #finders = new RecentMap<string, BlockFinder>(REMEMBERED_FILES)
  readonly #errands = new Map<string, Errand>()
  readonly #probes = new Map<string, Promise<boolean>>()
  readonly #searches = { each: new RateLimit(SEARCHES.each), all: new RateLimit(SEARCHES.all) }

  constructor(neighbours: Neighbours) {
    this.#neighbours = neighbours
  }

  #maySearch({ client, isLocal }: Asker): boolean {
    return isLocal || (this.#searches.each.admit(client) && this.#searches.all.admit(''))
  }

  /** Only a file that was found is remembered, so that questions about others do not push it out. */
  async #withFinder<T>(root: Bytes, use: (finder: BlockFinder) => Promise<T>): Promise<T> {
    const finder = this.#finders.get(toHex(root)) ?? new BlockFinder(this.#neighbours, root)
    const result = await use(finder)
    if (finder.hasProviders) this.#finders.set(toHex(root), finder)
    return result
  }

  /** A probe that comes by several paths is passed on once. */
  has({ hash, root, hops }: BlockQuestion, asker: Asker): Promise<boolean> | boolean {
    const name = `${hops}/${toHex(hash)}`
    if (!this.#probes.has(name) && this.#maySearch(asker)) {
      const probe = this.#withFinder(root, (finder) => finder.has(hash, { hops, except: asker.client }))
      this.#probes.set(
        name,
        probe.finally(() => this.#probes.delete(name)),
      )
    }
    return this.#probes.get(name) ?? false
  }

  #hasRoom({ client, isLocal }: Asker): boolean {
    const alike = [...this.#errands.values()].filter(({ asker }) => asker.isLocal === isLocal)
    const own = isLocal ? [] : alike.filter(({ asker }) => asker.client === client)
    return alike.length < MAX_ERRANDS.all && own.length < MAX_ERRANDS.each
  }

  #end(name: string, errand: Errand): void {
    clearTimeout(errand.timer)
    if (this.#errands.get(name) === errand) this.#errands.delete(name)
  }

  #begin(name: string, { hash, root, hops }: Omit<BlockQuestion, 'isProbe'>, asker: Asker): Errand {
    const over = new AbortController()
    const options: FindOptions = {
      hops,
      except: asker.client,
      signal: over.signal,
      maySearch: () => this.#maySearch(asker),
    }
    const block = this.#withFinder(root, (finder) => finder.get(hash, options)).catch((error) =>
      over.signal.aborted ? null : Promise.reject(error),
    )
    const abandon = (): void => {
      this.#end(name, errand)
      over.abort()
    }
    const errand: Errand = { asker, block, over, timer: setTimeout(abandon, ABANDON_MS) }
    this.#errands.set(name, errand)
    return errand
  }

  /** No answer waits for longer than `waitMs`, which is under ABANDON_MS. The asker must ask again after `pending`. */
  async get(
    asked: Omit<BlockQuestion, 'isProbe'>,
    asker: Asker,
    waitMs: number,
  ): Promise<Bytes | null | 'pending'> {
    const name = `${asked.hops}/${toHex(asked.hash)}`
    const errand = this.#errands.get(name) ?? (this.#hasRoom(asker) ? this.#begin(name, asked, asker) : null)
    if (!errand) return sleep(BUSY_MS).then(() => 'pending')
    errand.timer.refresh()
    const late = Promise.withResolvers<'pending'>()
    const timer = setTimeout(late.resolve, waitMs, 'pending')
    const answer = await Promise.race([errand.block, late.promise]).finally(() => clearTimeout(timer))
    if (answer === 'pending') return answer
    this.#end(name, errand)
    noteBulk(answer)
    return answer
  }

  stop(): void {
    for (const [name, errand] of this.#errands) {
      this.#end(name, errand)
      errand.over.abort()
    }
  }
}

import { type Bytes, concat, equal, NO_BYTES, toHex } from '../core/bytes.ts'
import { damaged } from '../core/refusal.ts'
import { firstWhere } from '../core/search.ts'
import { deltaIdOf, readDelta } from '../protocol/delta.ts'
import { type PageQuery, type Selection, selectedOps } from '../protocol/history.ts'
import { Pace } from '../runtime/pace.ts'
import type { Counts } from '../service/stores.ts'
import type { ChainStore } from '../store/chain-store.ts'
import { type Batch, Database, keyIn, LAST_IN_KEY, lastNumberOf } from '../store/database.ts'
import { type Layout, layout } from '../store/records.ts'

export const HISTORY_FORMAT = { kind: 'joindag-history', version: 2 }

/** A key or a writer goes by its last bytes. Two that shared them would only make a page read an epoch in vain. */
const NAME_BYTES = 8
const PER_BATCH = { epochs: 256, ops: 4096 }

const nameOf = (whole: Bytes | undefined): Bytes => whole?.subarray(-NAME_BYTES) ?? NO_BYTES

/** A hint says that an epoch has an op of a selection. The ops themselves are read from the chain. */
function hintKey({ key, writer }: Selection, epoch: number): Buffer {
  return keyIn(key ? (writer ? 'b' : 'k') : 'w', nameOf(key), nameOf(writer), epoch)
}

/** What is needed to take an epoch's hints out again, once the chain has undone or pruned it. */
interface Indexed {
  transcript: Bytes
  deltas: { writer: Bytes; keys: Bytes[] }[]
}

const INDEXED: Layout<Indexed> = layout(
  "an epoch's record in the history",
  (out, { transcript, deltas }) =>
    out
      .put(transcript)
      .list(deltas, (_, { writer, keys }) => out.put(nameOf(writer)).sized(concat(...keys.map(nameOf)), 1)),
  (reader) => ({
    transcript: reader.take(32),
    deltas: reader.list(() => {
      const [writer, names] = [reader.take(NAME_BYTES), reader.sized(1)]
      const keyAt = (_: unknown, i: number): Bytes => names.subarray(i * NAME_BYTES, (i + 1) * NAME_BYTES)
      return { writer, keys: Array.from({ length: names.length / NAME_BYTES }, keyAt) }
    }),
  }),
)

const indexedKey = (epoch: number): Buffer => keyIn('e', epoch)

function hintsOf(epoch: number, { deltas }: Indexed): Buffer[] {
  return deltas.flatMap(({ writer, keys }) => [
    hintKey({ writer }, epoch),
    ...keys.flatMap((key) => [hintKey({ key }, epoch), hintKey({ key, writer }, epoch)]),
  ])
}

/** Every hint must be one that an epoch's record lists, and every one that is listed must be there. */
export async function checkHistory(db: Database): Promise<Counts> {
  const counts = { ops: 0 }
  let unlisted = 0
  for (const table of 'bkw') for await (const _ of db.entries(table)) unlisted++
  for await (const [key, stored] of db.entries('e')) {
    const [epoch, indexed] = [lastNumberOf(key), INDEXED.decode(stored)]
    const hints = hintsOf(epoch, indexed)
    if (!hints.every((hint) => db.get(hint))) throw damaged(`the history has lost a part of epoch ${epoch}`)
    unlisted -= new Set(hints.map(toHex)).size
    counts.ops += indexed.deltas.reduce((sum, { keys }) => sum + keys.length, 0)
  }
  if (unlisted !== 0) throw damaged("the history has lost an epoch's record")
  return counts
}

export interface FoundDelta {
  epoch: number
  id: Bytes
  bytes: Bytes
}

/**
 * Finds the held chain's ops by key and by writer. It has a record for each epoch with deltas, from the chain's
 * oldest on, and follows the chain by comparing transcripts. So it needs no notice of what has changed, and a crash,
 * an import or a restored chain is the same to it as a reorganisation.
 */
export class HistoryIndex {
  readonly db: Database
  readonly #chain: ChainStore
  /** The first and the last epoch that have a record. */
  #span: { first: number; last: number } | null = null

  private constructor(db: Database, chain: ChainStore) {
    this.db = db
    this.#chain = chain
  }

  static async open(path: string, chain: ChainStore): Promise<HistoryIndex> {
    const index = new HistoryIndex(await Database.open(path, HISTORY_FORMAT, { isDisposable: true }), chain)
    try {
      const [[first], [last]] = [await index.#recorded(1, false), await index.#recorded(1, true)]
      index.#span = first === undefined ? null : { first, last: last! }
      return index
    } catch (error) {
      await index.db.close()
      throw error
    }
  }

  async #recorded(limit: number, reverse: boolean): Promise<number[]> {
    const range = { gte: indexedKey(0), lte: indexedKey(LAST_IN_KEY) }
    return (await this.db.keys({ ...range, limit, reverse })).map(lastNumberOf)
  }

  /** The first held epoch after this one that has deltas, or Infinity. Only such an epoch adds to the chain's work. */
  #busyAfter(epoch: number): number {
    const chain = this.#chain
    const { head, oldest } = chain
    if (!head || epoch >= head.epoch) return Infinity
    if (epoch < oldest && chain.undoRecord(oldest).deltaIds.length > 0) return oldest
    const from = Math.max(epoch, oldest)
    const { totalWork } = chain.entry(from)!
    if (head.totalWork === totalWork) return Infinity
    const isAfter = (each: number): boolean => chain.entry(each)!.totalWork > totalWork
    return isAfter(from + 1) ? from + 1 : firstWhere(from + 2, head.epoch, isAfter)
  }

  #stands(epoch: number): boolean {
    if (epoch < this.#chain.oldest) return true
    const entry = this.#chain.entry(epoch)
    return !!entry && equal(entry.transcript, this.db.read(INDEXED, indexedKey(epoch))!.transcript)
  }

  /** A chain that was removed and synced again may begin earlier than the one that was indexed. */
  get #startsLate(): boolean {
    const { oldest } = this.#chain
    return this.#span !== null && this.#span.first > oldest && this.#busyAfter(oldest - 1) < this.#span.first
  }

  /** The first epoch from which the index may differ from the chain, or Infinity. */
  get behindFrom(): number {
    if (this.#startsLate || (this.#span && !this.#stands(this.#span.last))) return this.#chain.oldest
    return this.#busyAfter(this.#span?.last ?? -1)
  }

  /** Takes out records from one end, while they are `isGone`. */
  async #drop(batch: Batch, isFromLast: boolean, isGone: (epoch: number) => boolean): Promise<() => void> {
    const epochs = await this.#recorded(PER_BATCH.epochs + 1, isFromLast)
    let count = 0
    for (
      let hints = 0;
      count < Math.min(epochs.length, PER_BATCH.epochs) && hints < 2 * PER_BATCH.ops;
      count++
    ) {
      const epoch = epochs[count]!
      if (!isGone(epoch)) break
      const keys = [indexedKey(epoch), ...hintsOf(epoch, this.db.read(INDEXED, indexedKey(epoch))!)]
      for (const key of keys) batch.delete(key)
      hints += keys.length
    }
    const end = epochs[count]
    return () => {
      this.#span = end === undefined ? null : { ...this.#span!, [isFromLast ? 'last' : 'first']: end }
    }
  }

  async #add(batch: Batch, first: number): Promise<() => void> {
    const [chain, pace] = [this.#chain, new Pace()]
    let [last, ops] = [first, 0]
    for (let epoch = first, count = 1; epoch < Infinity; epoch = this.#busyAfter(epoch), count++) {
      const { transcript } = chain.entry(epoch)!
      const deltas = chain.deltasOf(epoch).map(readDelta)
      const indexed = {
        transcript,
        deltas: deltas.map((delta) => ({ writer: delta.publicKey, keys: delta.ops.map(({ key }) => key) })),
      }
      batch.put(indexedKey(epoch), INDEXED.encode(indexed))
      for (const hint of hintsOf(epoch, indexed)) batch.put(hint, NO_BYTES)
      last = epoch
      ops += deltas.reduce((sum, delta) => sum + delta.ops.length, 0)
      if (count >= PER_BATCH.epochs || ops >= PER_BATCH.ops) break
      if (pace.isDue) await pace.rest()
      if (!equal(chain.entry(epoch)?.transcript ?? NO_BYTES, transcript)) break
    }
    return () => {
      this.#span = { first: this.#span?.first ?? first, last }
    }
  }

  /** Writes one batch towards the chain as it now is. Returns false if there was nothing to do. */
  async step(): Promise<boolean> {
    const isPruned = (epoch: number): boolean => epoch < this.#chain.oldest
    const isDue = (): boolean => this.behindFrom < Infinity || (!!this.#span && isPruned(this.#span.first))
    if (!isDue()) return false
    await this.db.write((batch) => {
      const span = this.#span
      if (this.#startsLate) return this.#drop(batch, true, () => true)
      // Pruned records go first: with one as the last, nothing would show a fork between it and the next.
      if (span && isPruned(span.first)) return this.#drop(batch, false, isPruned)
      if (span && !this.#stands(span.last)) return this.#drop(batch, true, (epoch) => !this.#stands(epoch))
      const next = this.#busyAfter(span?.last ?? -1)
      return next < Infinity ? this.#add(batch, next) : undefined
    })
    return true
  }

  #selectedIn(epoch: number, selection: Selection): FoundDelta[] {
    const sought = Buffer.from((selection.key ?? selection.writer)!)
    return this.#chain.deltasOf(epoch).flatMap((bytes) => {
      // A search for the bytes spares decoding most of a busy epoch.
      const mayMatch = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).includes(sought)
      const isSelected = mayMatch && selectedOps(readDelta(bytes), selection).length > 0
      return isSelected ? { epoch, id: deltaIdOf(bytes), bytes } : []
    })
  }

  /** Null if the chain changed meanwhile. */
  async #scan(query: PageQuery): Promise<FoundDelta[] | null> {
    const { isBackwards: reverse, limit } = query
    const [chain, pace] = [this.#chain, new Pace()]
    const { head } = chain
    const end = chain.entry(Math.min(query.to, head?.epoch ?? -1))
    const isSameChain = (): boolean => equal(chain.entry(end!.epoch)?.transcript ?? NO_BYTES, end!.transcript)
    const epochs: FoundDelta[][] = []
    for (let [from, to, count] = [query.from, end?.epoch ?? -1, 0]; from <= to && count < limit; ) {
      const hints = await this.db.keys({ gte: hintKey(query, from), lte: hintKey(query, to), limit, reverse })
      for (const epoch of hints.map(lastNumberOf)) {
        if (pace.isDue) await pace.rest()
        if (chain.head !== head && !isSameChain()) return null
        if (count < limit && epoch >= chain.oldest) epochs.push(this.#selectedIn(epoch, query))
        count = epochs.reduce((sum, found) => sum + found.length, 0)
        if (reverse) to = epoch - 1
        else from = epoch + 1
      }
      if (hints.length < limit) break
    }
    return !end || isSameChain() ? (reverse ? epochs.reverse() : epochs).flat() : null
  }

  /**
   * A page of the held chain. `use` gets it while the chain still is as it was read, and may use the store at once.
   * The result is null if the index is more than a few batches behind the page.
   */
  async page<T>(query: PageQuery, use: (deltas: FoundDelta[]) => T): Promise<T | null> {
    let result: T | null = null
    for (let tries = 0; tries < 4 && result === null; tries++) {
      if (this.behindFrom <= query.to) await this.step()
      await this.db.between(async () => {
        const deltas = this.behindFrom > query.to ? await this.#scan(query) : null
        if (deltas) result = use(deltas)
      })
    }
    return result
  }
}

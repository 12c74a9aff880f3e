import { equal } from '../../core/bytes.ts'
import { codeOf, orNull, Refusal } from '../../core/refusal.ts'
import { MAX_PAGE_LIMIT, type Selection } from '../../protocol/history.ts'
import type { CallOptions, Head, Page, Position, Source } from '../source.ts'
import { type Cursor, formatCursor, MARK_BYTES, type Mark, type Place } from './cursor.ts'
import { type Change, type Entry, entriesOf } from './entry.ts'

/** It remembers so many heads and entries. A reorganisation that goes deeper undoes more than it must. */
const REMEMBERED = { marks: 512, entries: 4096 }
/** The marks in a cursor, by how many heads back they are. */
const CURSOR_MARKS = [32, 3, 1]

/** What reading the history needs. A node that streams it is its own source. */
export interface HistorySource<Answer extends Page = Page> {
  position(options: CallOptions): Promise<Pick<Position, 'open' | 'settledEpoch' | 'epochMs'>>
  summary(epoch: number, options: CallOptions): Promise<Head>
  history(...asked: Parameters<Source['history']>): Promise<Answer | null>
}

export interface PrunedOptions extends CallOptions {
  /**
   * If the history that can be had starts later than the read does, this is told its first epoch, and the read goes
   * on from there. Without it, such a read is refused.
   */
  onPruned?(oldestEpoch: number): void
}

/** The changes that one page, or one reorganisation, brings. */
export interface Step<Answer> {
  changes: Change[]
  page: Answer | null
}

export const headOf = ({ open }: Pick<Position, 'open'>): Head => ({
  epoch: open.epoch - 1,
  root: open.prevRoot,
  transcript: open.prevTranscript,
})

export const markOf = ({ epoch, transcript }: Mark): Mark => ({
  epoch,
  transcript: transcript.subarray(0, MARK_BYTES),
})

export function pruned(oldest: number): Refusal {
  const problem = `the history that can be had starts at epoch ${oldest}, and this read needs earlier ones`
  return new Refusal(
    'HISTORY_PRUNED',
    `${problem}; start from that epoch, or ask a node that keeps an archive`,
  )
}

const isSame = (a: Entry, b: Entry | undefined): boolean =>
  !!b && equal(a.deltaId, b.deltaId) && equal(a.key, b.key)

const after = ({ epoch, count }: Place, entry: Entry): Place => ({
  epoch: entry.epoch,
  count: entry.epoch === epoch ? count + 1 : 1,
})

/** Brings one reader of the history up to each new head, so that what it holds is always a start of the chain's own list. */
export class Follower<Answer extends Page = Page> {
  readonly #source: HistorySource<Answer>
  readonly #selection: Selection
  readonly #options: PrunedOptions
  #start: number
  #place: Place
  #unsettledFrom: number
  /** Heads of one chain, oldest first. */
  #marks: Mark[]
  /** The next epoch to read. */
  #next: number
  /** The entries that it has given since the epoch `from`. */
  #given: { from: number; entries: Entry[] }
  /** Only a reader that has had nothing can be told of pruned epochs. For any other they would be a gap. */
  #mayStartLater: boolean

  constructor(source: HistorySource<Answer>, selection: Selection, cursor: Cursor, options: PrunedOptions) {
    const { start, place, unsettledFrom, marks } = cursor
    this.#source = source
    this.#selection = selection
    this.#options = options
    this.#start = start
    this.#place = place
    this.#unsettledFrom = unsettledFrom
    this.#marks = marks
    this.#next = place.epoch
    this.#given = { from: place.epoch + Number(place.count > 0), entries: [] }
    this.#mayStartLater = marks.length === 0
  }

  get #cursor(): string {
    const marks = new Set(CURSOR_MARKS.map((back) => this.#marks.at(-back) ?? this.#marks[0]!))
    const cursor = { start: this.#start, place: this.#place, unsettledFrom: this.#unsettledFrom }
    return formatCursor({ ...cursor, marks: [...marks] }, this.#selection)
  }

  /** Null if the source cannot say: it has pruned that epoch, or is a light client whose anchor is later. */
  async #markAt(epoch: number): Promise<Mark | null> {
    const summary = await orNull('EPOCH_PRUNED', this.#source.summary(epoch, this.#options))
    return summary && markOf(summary)
  }

  /** A mark that cannot be checked is believed only if its epoch had settled. */
  async #holds(mark: Mark, head: Head): Promise<boolean> {
    const held = mark.epoch === head.epoch ? markOf(head) : await this.#markAt(mark.epoch)
    return held ? equal(held.transcript, mark.transcript) : mark.epoch < this.#unsettledFrom
  }

  async #read(from: number, to: number, head: Head): Promise<Answer | null> {
    const query = { ...this.#selection, from, to, isBackwards: false, limit: MAX_PAGE_LIMIT }
    const page = await this.#source.history(query, head, this.#options)
    if (page && page.oldest > from) {
      if (!this.#mayStartLater || !this.#options.onPruned) throw pruned(page.oldest)
      this.#options.onPruned(page.oldest)
      this.#start = page.oldest
    }
    return page
  }

  /** The first epoch in which the chain's entries differ from these, or Infinity. Null if the head is lost. */
  async #firstChange(given: Entry[], from: number, head: Head): Promise<number | null> {
    let matched = 0
    for (let next = from; matched < given.length; ) {
      const to = given.at(-1)!.epoch
      if (next > to) return given[matched]!.epoch
      const page = await this.#read(next, to, head)
      if (!page) return null
      for (const entry of entriesOf(page.deltas, this.#selection).slice(0, given.length - matched)) {
        if (!isSame(entry, given[matched])) return Math.min(entry.epoch, given[matched]!.epoch)
        matched++
      }
      next = page.reach + 1
    }
    return Infinity
  }

  /** Goes back to where the chain has left the one that was followed. Null if the head is lost meanwhile. */
  async #rewind(head: Head): Promise<Change[] | null> {
    let kept = this.#marks.length - 1
    for (let back = 1; kept > 0 && !(await this.#holds(this.#marks[kept - 1]!, head)); back *= 2)
      kept = kept > 1 ? Math.max(1, kept - back) : 0
    const from = Math.max(this.#start, (this.#marks[kept - 1]?.epoch ?? -1) + 1)
    const { epoch, count } = this.#place
    const doubtful = this.#given.entries.filter((entry) => entry.epoch >= from)
    const isUntouched = from > epoch || (from === epoch && count === 0)
    const isKnown = isUntouched || from >= this.#given.from
    // Nothing is undone that could not be given again: reading a pruned epoch refuses first.
    const fromEpoch = isKnown
      ? await this.#firstChange(doubtful, from, head)
      : (await this.#read(from, from, head)) && from
    if (fromEpoch === null) return null

    const standing = doubtful.filter((entry) => entry.epoch < fromEpoch)
    if (!isUntouched) this.#place = standing.reduce(after, { epoch: from, count: 0 })
    this.#next = Math.min(this.#next, Math.max(from, this.#place.epoch))
    this.#marks = [...this.#marks.slice(0, kept), markOf(head)]
    this.#unsettledFrom = Math.min(this.#unsettledFrom, from)
    if (fromEpoch === Infinity) return []
    const entries = this.#given.entries.filter((entry) => entry.epoch < fromEpoch)
    this.#given = { from: Math.min(this.#given.from, fromEpoch), entries }
    return [{ type: 'undo', fromEpoch, entries: doubtful.slice(standing.length), cursor: this.#cursor }]
  }

  #give(page: Page): Change[] {
    const { epoch, count } = this.#place
    const entries = entriesOf(page.deltas, this.#selection).slice(this.#next === epoch ? count : 0)
    this.#next = page.reach + 1
    const changes = entries.map((entry): Change => {
      this.#place = after(this.#place, entry)
      return { type: 'entry', entry, cursor: this.#cursor }
    })
    const given = this.#given
    given.entries.push(...entries)
    const forgotten = given.entries.splice(0, given.entries.length - REMEMBERED.entries).at(-1)
    if (forgotten) given.from = Math.max(given.from, forgotten.epoch + 1)
    return changes
  }

  /** Reads up to a position's head, or to `lastEpoch`. Returns false if it could not: the chain has changed meanwhile. */
  async *catchUp(
    position: Pick<Position, 'open' | 'settledEpoch'>,
    lastEpoch = Infinity,
  ): AsyncGenerator<Step<Answer>, boolean> {
    const head = headOf(position)
    const to = Math.min(head.epoch, lastEpoch)
    const last = this.#marks.at(-1)
    // A chain that is shorter than the one that was followed may only be behind.
    if (head.epoch < (last?.epoch ?? 0)) return !last
    try {
      if (last && !(await this.#holds(last, head))) {
        const changes = await this.#rewind(head)
        if (!changes) return false
        yield { changes, page: null }
      } else if (head.epoch !== last?.epoch) {
        const { settledEpoch } = position
        const settled =
          !last && settledEpoch !== null && settledEpoch < head.epoch && (await this.#markAt(settledEpoch))
        this.#marks = [...(settled ? [settled] : this.#marks), markOf(head)].slice(-REMEMBERED.marks)
      }
    } catch (error) {
      if (codeOf(error) === 'EPOCH_UNKNOWN') return false
      throw error
    }
    this.#unsettledFrom = (position.settledEpoch ?? -1) + 1
    while (this.#next <= to) {
      const page = await this.#read(this.#next, to, head)
      if (!page) return false
      this.#mayStartLater = false
      yield { changes: this.#give(page), page }
    }
    return true
  }
}

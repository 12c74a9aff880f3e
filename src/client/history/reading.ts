// The three ways to read a history: all of it, its last entries, and on as it grows.
import type { Bytes } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { MAX_EPOCH } from '../../protocol/constants.ts'
import { MAX_PAGE_LIMIT, type Selection } from '../../protocol/history.ts'
import { isOutage, type OutageOptions, Retries } from '../outage.ts'
import { type Head, type Page, pause } from '../source.ts'
import { type Cursor, parseCursor } from './cursor.ts'
import { type Change, type Entry, entriesOf } from './entry.ts'
import {
  Follower,
  type HistorySource,
  headOf,
  markOf,
  type PrunedOptions,
  pruned,
  type Step,
} from './follower.ts'

/** A read starts again on a new head if the chain loses the one that it was reading, but only so often in a row. */
const MAX_LOST_HEADS = 20

export interface HistoryOptions extends PrunedOptions {
  /** Only this writer's ops. A writer is the public key that signed them. */
  writer?: Bytes | string
  /** The first and the last epoch to read. */
  fromEpoch?: number
  toEpoch?: number
  /** Only so many of the newest entries. They still come oldest first. */
  last?: number
}

export interface FollowOptions extends Omit<HistoryOptions, 'toEpoch'>, OutageOptions {
  /** The cursor of the last change that was handled. It takes the place of `fromEpoch` and `last`. */
  after?: string
}

function checkNumbers({ fromEpoch, toEpoch, last }: HistoryOptions): void {
  for (const [name, value = 0] of Object.entries({ fromEpoch, toEpoch, last }))
    if (!Number.isInteger(value) || value < 0 || value > MAX_EPOCH)
      throw new Refusal('BAD_FIELD', `${name} must be a whole number from 0 to ${MAX_EPOCH}`)
  if (fromEpoch! > toEpoch!)
    throw new Refusal(
      'BAD_FIELD',
      `the read would start at epoch ${fromEpoch}, after its end at ${toEpoch}; swap them`,
    )
}

const startingAt = (epoch = 0): Cursor => ({
  start: epoch,
  place: { epoch, count: 0 },
  unsettledFrom: 0,
  marks: [],
})

const unsteady = (): Refusal =>
  new Refusal('REORGANISED', 'the chain keeps changing under this read; try again, or follow it instead')

interface Newest {
  /** Those of the oldest pages, as many as were to be kept. */
  entries: Entry[]
  /** How many there are in all. */
  count: number
  head: Head
}

/** The newest whole epochs that hold `last` entries, or all that there are. Null if the head is lost. */
async function newestAt(
  source: HistorySource,
  selection: Selection,
  head: Head,
  options: HistoryOptions,
  keptPages: number,
): Promise<Newest | null> {
  const { fromEpoch: from = 0, toEpoch = Infinity, last = 0 } = options
  const pages: Entry[][] = []
  let count = 0
  for (let to = Math.min(head.epoch, toEpoch); to >= from && count < last; ) {
    const limit = Math.min(MAX_PAGE_LIMIT, last - count)
    const page = await source.history({ ...selection, from, to, isBackwards: true, limit }, head, options)
    if (!page) return null
    if (page.oldest > page.reach) {
      if (!options.onPruned) throw pruned(page.oldest)
      options.onPruned(page.oldest)
    }
    pages.push(entriesOf(page.deltas, selection))
    count += pages.at(-1)!.length
    if (pages.length > keptPages) pages.shift()
    to = page.oldest > page.reach ? -1 : page.reach - 1
  }
  return { entries: pages.reverse().flat(), count, head }
}

async function newest(
  source: HistorySource,
  selection: Selection,
  options: HistoryOptions,
  keptPages = Infinity,
): Promise<Newest> {
  for (let lost = 0; lost < MAX_LOST_HEADS; lost++) {
    const position = await source.position(options)
    const found = await newestAt(source, selection, headOf(position), options, keptPages)
    if (found) return found
    await pause(position.epochMs, options.signal)
  }
  throw unsteady()
}

export async function* readHistory(
  source: HistorySource,
  selection: Selection,
  options: HistoryOptions,
): AsyncGenerator<Entry, void> {
  checkNumbers(options)
  if (options.last !== undefined) {
    const { entries } = await newest(source, selection, options)
    return yield* entries.slice(Math.max(0, entries.length - options.last))
  }
  const follower = new Follower(source, selection, startingAt(options.fromEpoch), options)
  for (let [lost, lastEpoch] = [0, options.toEpoch ?? Infinity]; lost < MAX_LOST_HEADS; lost++) {
    const position = await source.position(options)
    lastEpoch = Math.min(lastEpoch, headOf(position).epoch)
    const steps = follower.catchUp(position, lastEpoch)
    let step = await steps.next()
    for (; !step.done; step = await steps.next()) {
      if (step.value.page) lost = 0
      for (const change of step.value.changes) {
        if (change.type === 'entry') yield change.entry
        else {
          const problem = `a reorganisation has undone the entries that were read from epoch ${change.fromEpoch} on`
          throw new Refusal('REORGANISED', `${problem}; read again from there`)
        }
      }
    }
    if (step.value) return
    await pause(position.epochMs, options.signal)
  }
  throw unsteady()
}

/** The place just before the last entries, or after the head if none is wanted. */
async function beforeLast(
  source: HistorySource,
  selection: Selection,
  options: FollowOptions,
): Promise<Cursor> {
  const { fromEpoch = 0, last = 0, onPruned } = options
  // If pruned epochs matter, the follower meets them too, and says so.
  const terms = { ...options, onPruned: onPruned && (() => undefined) }
  // The place is in the oldest page. A node does this for strangers, so it must not hold the others.
  const { entries, count: found, head } = await newest(source, selection, terms, 1)
  const skipped = found - last
  if (skipped < 0) return startingAt(fromEpoch)
  const epoch = entries[skipped]?.epoch ?? Math.max(fromEpoch, head.epoch + 1)
  const count = entries.slice(0, skipped).filter((entry) => entry.epoch === epoch).length
  return { ...startingAt(epoch), place: { epoch, count }, marks: count > 0 ? [markOf(head)] : [] }
}

/** As `followHistory`, a page at a time. The first step comes once the source has answered, even if it has no changes. */
export async function* followSteps<Answer extends Page>(
  source: HistorySource<Answer>,
  selection: Selection,
  options: FollowOptions,
): AsyncGenerator<Step<Answer>, never> {
  checkNumbers(options)
  const { after, last, fromEpoch, signal } = options
  let cursor = after === undefined ? startingAt(fromEpoch) : parseCursor(after, selection)
  if (after === undefined && last !== undefined) cursor = await beforeLast(source, selection, options)
  const follower = new Follower(source, selection, cursor, options)
  const retries = new Retries(options)
  for (let hasAnswered = false; ; ) {
    try {
      const position = await source.position(options)
      for await (const step of follower.catchUp(position)) {
        hasAnswered = true
        retries.reached()
        yield step
      }
      if (!hasAnswered) yield { changes: [], page: null }
      hasAnswered = true
      retries.reached()
      retries.advanced()
      await pause(position.epochMs, signal)
    } catch (error) {
      if (!hasAnswered || !isOutage(error)) throw error
      await retries.failed(error, signal)
    }
  }
}

export async function* followHistory(
  ...asked: Parameters<typeof followSteps>
): AsyncGenerator<Change, never> {
  for (const steps = followSteps(...asked); ; ) yield* (await steps.next()).value.changes
}

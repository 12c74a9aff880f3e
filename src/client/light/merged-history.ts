import { type Bytes, equal, mapKey, toHex } from '../../core/bytes.ts'
import { attempt, codeOf, Refusal } from '../../core/refusal.ts'
import {
  HISTORY_ANSWER,
  HISTORY_QUESTION,
  type HistoryAnswer,
  MAX_HISTORY_ANSWER_BYTES,
} from '../../net/history-messages.ts'
import { historyProtocol } from '../../net/names.ts'
import type { Delta } from '../../protocol/delta.ts'
import { MAX_PROOF_KEYS } from '../../protocol/exchanges.ts'
import { inChainOrder, type PageQuery, reachOf, readPage, signalKeysOf } from '../../protocol/history.ts'
import { signalKey } from '../../protocol/transition.ts'
import { RecentMap } from '../../runtime/recent-map.ts'
import { sleep } from '../../runtime/sleep.ts'
import { steadyMs } from '../../runtime/steady-clock.ts'
import type { Head, Page } from '../source.ts'
import type { Tracker } from './tracker.ts'

/**
 * Once one peer has answered, another is waited for this long. A wait beyond `least`, less what its proved deltas pay
 * for, comes off its next waits. So a peer that never stops stalling costs `least` a page.
 */
const PATIENCE_MS = { most: 10_000, least: 1000 }
const PAID_BYTES_PER_MS = 32
/** A peer whose head is this near ours is asked again, since it is likely to have ours soon. */
const NEAR_EPOCHS = 2
const AGAIN_MS = 100

interface Say extends Omit<HistoryAnswer, 'deltas'> {
  deltas: Delta[]
}

/** One peer's part in one page. */
interface Asking {
  peer: string
  /** Its latest answer. */
  say?: Say
  endedMs: number
  isUnsupported?: true
}

/**
 * The history as all of a light client's peers give it. A proof shows that an entry is true, but not that none is
 * missing. So every peer is asked for every page, and one honest answer is enough.
 */
export class MergedHistory {
  readonly #tracker: Tracker
  readonly #lateMs = new RecentMap<string, number>(1024)
  /** Once a peer has supplied a page, to be left with peers that keep no history is only an outage. */
  #wasSupplied = false

  constructor(tracker: Tracker) {
    this.#tracker = tracker
  }

  #holds(head: Head): boolean {
    const held = this.#tracker.engine.chain.view.entry(head.epoch)
    return held !== undefined && equal(held.transcript, head.transcript)
  }

  async #ask(asking: Asking, query: PageQuery, head: Head, signal: AbortSignal): Promise<void> {
    const { neighbours } = this.#tracker
    const { key, writer, ...range } = query
    const asked = { ...range, ...(key && { key }), ...(writer && { writer }) }
    const bytes = HISTORY_QUESTION.encode({ ...asked, head: head.epoch, transcript: head.transcript })
    const question = { protocol: historyProtocol(neighbours.network), bytes, signal }
    for (const untilMs = steadyMs() + PATIENCE_MS.most; ; await sleep(AGAIN_MS)) {
      const answer = await neighbours.ask(asking.peer, {
        ...question,
        maxAnswerBytes: MAX_HISTORY_ANSWER_BYTES,
      })
      if (answer === 'unsupported') asking.isUnsupported = true
      if (typeof answer === 'string') return
      const say = attempt(() => {
        const decoded = HISTORY_ANSWER.decode(answer)
        return { ...decoded, deltas: readPage(decoded.deltas, query) }
      })
      if (say instanceof Refusal) return neighbours.onLie(asking.peer, say.message)
      asking.say = say
      const isNear = say.newest >= 0 && say.newest + NEAR_EPOCHS >= head.epoch
      if (say.isLevel || !isNear || !this.#holds(head) || steadyMs() >= untilMs) return
    }
  }

  #patienceOf(peer: string): number {
    return Math.max(PATIENCE_MS.least, PATIENCE_MS.most - (this.#lateMs.get(peer) ?? 0))
  }

  /** Asks every peer. `firstMs` is when the first answered that holds our head. */
  async #hear(
    query: PageQuery,
    head: Head,
    signal?: AbortSignal,
  ): Promise<{ all: Asking[]; firstMs: number }> {
    const all = this.#tracker.neighbours.peers().map((peer): Asking => ({ peer, endedMs: Infinity }))
    const over = new AbortController()
    let [firstMs, wake] = [Infinity, (): void => undefined]
    const onAbort = (): void => wake()
    signal?.addEventListener('abort', onAbort)
    // A signal for each peer: Node warns of a leak when one has many listeners.
    for (const asking of all)
      void this.#ask(asking, query, head, AbortSignal.any([over.signal])).finally(() => {
        asking.endedMs = Math.min(asking.endedMs, steadyMs())
        if (asking.say?.isLevel) firstMs = Math.min(firstMs, steadyMs())
        wake()
      })
    for (;;) {
      const awaited = all.filter(({ endedMs }) => endedMs === Infinity)
      const leftMs = Math.max(0, ...awaited.map(({ peer }) => firstMs + this.#patienceOf(peer) - steadyMs()))
      if (leftMs === 0 || signal?.aborted) break
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, Math.min(leftMs, PATIENCE_MS.most))
        wake = () => resolve(clearTimeout(timer))
      })
    }
    signal?.removeEventListener('abort', onAbort)
    over.abort()
    signal?.throwIfAborted()
    return {
      all: all.map((asking) => ({ ...asking, endedMs: Math.min(asking.endedMs, steadyMs()) })),
      firstMs,
    }
  }

  /** Those of the deltas that the chain includes, in its order. Null if the head is lost. */
  async #included(claimed: Delta[], head: Head, signal?: AbortSignal): Promise<Delta[] | null> {
    const tracker = this.#tracker
    const distinct = [...new Map(claimed.map((delta) => [mapKey(delta.id), delta])).values()]
    const present = new Set<string>()
    for (const left = signalKeysOf(distinct); left.length > 0; ) {
      const keys: Bytes[] = left.splice(0, MAX_PROOF_KEYS)
      const proved = await tracker
        .run(tracker.engine.reads.prove(keys, head.epoch, true), signal)
        .catch((error) => {
          if (this.#holds(head) && codeOf(error) !== 'EPOCH_PRUNED') throw error
        })
      if (!proved || !equal(proved.root, head.root)) return null
      for (const [i, key] of keys.entries()) if (proved.values[i]) present.add(toHex(key))
    }
    return distinct.filter(({ epoch, id }) => present.has(toHex(signalKey(epoch, id)))).sort(inChainOrder)
  }

  /** Why a peer that claims to hold our head is a liar, if it is. `truths` is the true part of its page. */
  #lieIn(say: Say, truths: Delta[], included: Delta[], query: PageQuery): string | null {
    if (truths.length < say.deltas.length) return 'its history has an entry that the chain does not include'
    const reach = reachOf(truths, query)
    const [from, to] = query.isBackwards ? [reach, query.to] : [query.from, reach]
    const due = included.filter(({ epoch }) => epoch >= Math.max(from, say.oldest) && epoch <= to)
    const given = new Set(truths.map(({ id }) => mapKey(id)))
    return due.every(({ id }) => given.has(mapKey(id))) ? null : 'its history leaves out an entry'
  }

  async page(query: PageQuery, head: Head, signal?: AbortSignal): Promise<Page | null> {
    const { neighbours, troubles } = this.#tracker
    await this.#tracker.reach(signal)
    const { all, firstMs } = await this.#hear(query, head, signal)
    const claimed = all.flatMap(({ say }) => say?.deltas ?? [])
    const included = this.#holds(head) ? await this.#included(claimed, head, signal) : null
    if (!included) return null

    const isIncluded = new Set(included.map(({ id }) => mapKey(id)))
    const pages: Delta[][] = []
    let oldest = Infinity
    for (const { peer, say, endedMs, isUnsupported } of all) {
      const truths = say?.deltas.filter(({ id }) => isIncluded.has(mapKey(id))) ?? []
      const lie = say?.isLevel ? this.#lieIn(say, truths, included, query) : null
      if (lie) neighbours.onLie(peer, lie)
      else if (say?.isLevel) oldest = Math.min(oldest, say.oldest)
      else if (firstMs < Infinity && !isUnsupported && neighbours.peers().includes(peer))
        troubles.tell(peer, 'it is slow or behind, so the history rests on the other peers')
      pages.push(truths)
      const paidMs = truths.reduce((sum, { bytes }) => sum + bytes.length, 0) / PAID_BYTES_PER_MS
      const lateMs =
        (this.#lateMs.get(peer) ?? 0) + Math.max(0, endedMs - firstMs) - PATIENCE_MS.least - paidMs
      this.#lateMs.set(peer, Math.max(0, Math.min(PATIENCE_MS.most, lateMs)))
    }
    if (oldest === Infinity) throw troubles.explain(unsupplied(all, this.#wasSupplied))
    this.#wasSupplied = true
    // Nobody who holds our head vouches for earlier epochs, so entries from those may have gaps between them.
    const vouched = (page: Delta[]): Delta[] => page.filter(({ epoch }) => epoch >= oldest)
    // A page that is full of true entries cannot end sooner than an honest one, so a liar cannot shorten ours.
    const reaches = pages.map((page) => reachOf(vouched(page), query))
    const reach = query.isBackwards ? Math.max(...reaches) : Math.min(...reaches)
    const deltas = vouched(included).filter(({ epoch }) =>
      query.isBackwards ? epoch >= reach : epoch <= reach,
    )
    return { deltas, reach, oldest }
  }
}

function unsupplied(all: Asking[], wasSupplied: boolean): Refusal {
  return !wasSupplied && all.every(({ isUnsupported }) => isUnsupported)
    ? new Refusal(
        'NO_HISTORY',
        'no peer keeps a history: each runs with --no-history, or is of an earlier release',
      )
    : new Refusal(
        'NO_PEER',
        'no peer supplied the history up to the head; one may be away, or still building its index',
      )
}

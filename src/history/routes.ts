import * as z from 'zod'
import * as api from '../client/api-schemas.ts'
import { type Entry, entriesOf } from '../client/history/entry.ts'
import type { HistorySource, Step } from '../client/history/follower.ts'
import { followSteps } from '../client/history/reading.ts'
import { withText } from '../client/names.ts'
import type { Head, Page } from '../client/source.ts'
import { type Bytes, equal, NO_BYTES } from '../core/bytes.ts'
import { codeOf, isStoreFault, Refusal } from '../core/refusal.ts'
import { prove } from '../core/sparse-tree/read.ts'
import { EventStreams, eventFrame, sendInTurn } from '../http/event-streams.ts'
import { HttpRefusal, type Route, route } from '../http/route.ts'
import { decodeDelta } from '../protocol/delta.ts'
import { GENESIS } from '../protocol/epoch.ts'
import { MAX_PAGE_LIMIT, type PageQuery, reachOf, type Selection, signalKeysOf } from '../protocol/history.ts'
import { encodeMultiproof } from '../protocol/multiproof.ts'
import { plain } from '../runtime/plain.ts'
import { UintText } from '../runtime/shapes.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import { heldEntry } from '../service/held-epoch.ts'
import type { ServiceHost } from '../service/service.ts'
import type { ChainStore } from '../store/chain-store.ts'
import type { FoundDelta, HistoryIndex } from './history-index.ts'

const Flag = z.stringbool('must be true or false')
const Limit = z.number().min(1, 'must be at least 1').max(MAX_PAGE_LIMIT, `must be at most ${MAX_PAGE_LIMIT}`)
const Selected = z.object({
  key: z.optional(api.Hash),
  writer: z.optional(api.Hash),
  from: z.optional(api.EpochText),
})

function selectionIn({ key, writer }: Selection): Selection {
  if (!key && !writer)
    throw new Refusal('BAD_REQUEST', 'give a key, a writer or both, as ?key=HEX&writer=HEX')
  return { key, writer }
}

interface Proved {
  found: FoundDelta[]
  head: Head
  proof: Bytes | null
  oldest: number
}

const holds = (store: ChainStore, { epoch, transcript }: Head): boolean =>
  equal(store.entry(epoch)?.transcript ?? NO_BYTES, transcript)

/** Null if the chain no longer passes through `head`. */
async function provedPage(
  index: HistoryIndex,
  store: ChainStore,
  query: PageQuery,
  head: Head,
): Promise<Proved | null> {
  const page = await index.page(query, (found) => ({
    found,
    oldest: store.oldest,
    isLevel: holds(store, head),
  }))
  if (!page) {
    const problem = `this node has indexed its history up to epoch ${index.behindFrom} so far`
    throw new HttpRefusal(503, 'HISTORY_BUILDING', `${problem}; try again shortly`)
  }
  const keys = signalKeysOf(page.found)
  await store.warm(keys)
  if (!page.isLevel || !holds(store, head)) return null
  const proof = keys.length > 0 ? encodeMultiproof(prove(store.stateAt(head.epoch), keys)) : null
  return { found: page.found, oldest: page.oldest, head, proof }
}

const proofOf = ({
  head: { epoch, root, transcript },
  found,
  proof,
}: Proved): z.output<typeof api.HistoryProof> => ({
  epoch,
  root,
  transcript,
  deltas: found.map(({ bytes }) => bytes),
  proof,
})

const shown = (entry: Entry): unknown => plain(withText(entry.key, entry))

/** Each page's proof comes before its entries. Only a change has an id, so a browser's EventSource resumes after the last. */
function framesOf({ changes, page }: Step<Proved>): string {
  const frames = changes.map((change) =>
    change.type === 'entry'
      ? eventFrame('entry', shown(change.entry), change.cursor)
      : eventFrame(
          'undo',
          { fromEpoch: change.fromEpoch, entries: change.entries.map(shown) },
          change.cursor,
        ),
  )
  if (page && frames.length > 0)
    frames.unshift(eventFrame('proof', z.encode(api.HistoryProof, proofOf(page))))
  return frames.join('')
}

export function historyRoutes(
  index: HistoryIndex,
  { store, engine, onFault }: ServiceHost<unknown>,
): Route[] {
  const streams = new EventStreams()
  const own: HistorySource<Page & Proved> = {
    position: async () => ({
      open: engine.chain.open,
      settledEpoch: engine.health.lastSettled(steadyMs()),
      epochMs: engine.clock.epochMs,
    }),
    summary: async (epoch) => heldEntry(store, epoch),
    async history(query, head, { signal }) {
      signal?.throwIfAborted()
      const page = await provedPage(index, store, query, head)
      const deltas = page?.found.map(({ bytes }) => decodeDelta(bytes)) ?? []
      return page && { ...page, deltas, reach: reachOf(deltas, query) }
    },
  }

  return [
    route({
      method: 'GET',
      path: '/v1/history',
      summary:
        "A page of the included ops at a key, of a writer, or both, in the chain's order and with their proof",
      query: Selected.extend({
        to: z.optional(api.EpochText),
        backwards: Flag.default(false).describe('Page from the newest epoch back'),
        limit: z
          .optional(UintText.pipe(Limit))
          .describe('A page ends with the epoch that takes it to so many deltas'),
        epoch: z.optional(api.EpochText).describe('Prove against the root of this epoch, and not the head'),
        entries: Flag.default(true).describe('Also decode the ops'),
      }),
      answer: api.HistoryPage,
      async handle({ query: given }) {
        const { from = 0, backwards: isBackwards, limit = MAX_PAGE_LIMIT } = given
        const selection = selectionIn(given)
        for (;;) {
          const head = given.epoch === undefined ? store.head : heldEntry(store, given.epoch)
          const { prevRoot: root, prevTranscript: transcript } = GENESIS
          if (!head)
            return {
              epoch: null,
              root,
              transcript,
              deltas: [],
              proof: null,
              oldestEpoch: 0,
              next: null,
              entries: [],
            }
          const query = {
            ...selection,
            from,
            to: Math.min(given.to ?? Infinity, head.epoch),
            isBackwards,
            limit,
          }
          const page = await provedPage(index, store, query, head)
          if (!page) continue
          const next = reachOf(page.found, query) + (isBackwards ? -1 : 1)
          const deltas = given.entries ? page.found.map(({ bytes }) => decodeDelta(bytes)) : null
          return {
            ...proofOf(page),
            oldestEpoch: page.oldest,
            next: next >= from && next <= query.to ? next : null,
            ...(deltas && { entries: entriesOf(deltas, selection).map(shown) }),
          }
        }
      },
    }),
    route({
      method: 'GET',
      path: '/v1/history/follow',
      summary: 'Server-sent events: those ops and each new one, as proof, entry and undo',
      query: Selected.extend({
        last: z.optional(api.EpochText).describe('Start with so many of the newest entries'),
        after: z
          .optional(z.string())
          .describe('The id of the last event that was handled, as in Last-Event-ID'),
      }),
      async handle({ query, caller }, reply) {
        const selection = selectionIn(query)
        const signal = streams.admit(caller, reply)
        if (!signal) return
        const { from: fromEpoch, last } = query
        const after = reply.request.headers['last-event-id']?.toString() || query.after
        let opening = ':\n\n'
        const onPruned = (oldestEpoch: number): void => {
          opening = eventFrame('pruned', { oldestEpoch })
        }
        const steps = followSteps(own, selection, { fromEpoch, last, after, signal, onPruned })
        try {
          // Until the first step, a refusal can still be the answer.
          const first = (await steps.next()).value
          streams.begin(reply, opening)
          for (let step = first; ; step = (await steps.next()).value)
            await sendInTurn(reply, framesOf(step), signal)
        } catch (error) {
          if (signal.aborted) return void reply.hijack()
          if (!reply.raw.headersSent)
            throw codeOf(error) === 'HISTORY_PRUNED'
              ? new HttpRefusal(410, 'HISTORY_PRUNED', (error as Error).message)
              : error
          if (!(error instanceof Refusal) || isStoreFault(error)) return onFault(error)
          reply.raw.end(eventFrame('error', { code: error.code, message: error.message }))
        }
      },
    }),
  ]
}

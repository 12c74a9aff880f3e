import { readFile } from 'node:fs/promises'
import * as z from 'zod'
import * as api from '../../client/api-schemas.ts'
import { toHex } from '../../core/bytes.ts'
import { sha256 } from '../../core/hash.ts'
import { type Route, route } from '../../http/route.ts'
import { perCategory } from '../../protocol/constants.ts'
import { RecentMap } from '../../runtime/recent-map.ts'
import { steadyMs } from '../../runtime/steady-clock.ts'
import { LAST_IN_KEY } from '../../store/database.ts'
import type { Peer } from '../peer.ts'
import { epochInfo } from './chain.ts'
import { eventsOf } from './events.ts'

const RECENT_EPOCHS = 60
const MAX_CANDIDATES = 12
/** A page of the feed ends with the epoch that takes it to so many deltas. */
const FEED_DELTAS = 25

// The built files, even when this one was loaded from its source.
const BUILT = new URL('../../../dist/explorer/', import.meta.url)
const FILES = {
  '/': ['index.html', 'text/html'],
  '/explorer/style.css': ['style.css', 'text/css'],
  '/explorer/page.js': ['page.js', 'text/javascript'],
  '/explorer/worker.js': ['worker.js', 'text/javascript'],
} as const

const POLICY =
  "default-src 'self'; script-src 'self' 'wasm-unsafe-eval'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

type Seen = Pick<z.output<typeof api.RecentEpochs>[number], 'buffered' | 'candidates'>

/** The explorer's page, and what it shows of recent epochs. */
export function explorerRoutes(peer: Peer): Route[] {
  const { store } = peer.setup
  const seen = new RecentMap<number, Seen>(2 * RECENT_EPOCHS)
  const nothing = (): Seen => ({ buffered: [0, 0, 0], candidates: [] })
  const seenIn = (epoch: number): Seen => seen.get(epoch) ?? seen.set(epoch, nothing()).get(epoch)!

  peer.subscribe((notice) => {
    if (notice.kind === 'buffered') {
      const { delta } = notice.bid
      const record = seenIn(delta.epoch)
      const { buffered } = record
      record.buffered = perCategory((category) =>
        category === delta.category ? peer.engine.pool.buffer.count(category) : buffered[category],
      )
    }
    const [event] = notice.kind === 'candidate' ? eventsOf(notice) : []
    if (event?.name !== 'candidate') return
    const { candidates } = seenIn(event.data.epoch)
    if (candidates.length === MAX_CANDIDATES && event.data.outcome === 'best') candidates.shift()
    if (candidates.length < MAX_CANDIDATES) candidates.push(event.data)
  })

  const pages = Object.entries(FILES).map(([path, [file, type]]) =>
    route({
      method: 'GET',
      path,
      summary: `The explorer's ${file}`,
      async handle(_, reply) {
        const bytes = await readFile(new URL(file, BUILT))
        const etag = `"${toHex(sha256(bytes)).slice(0, 32)}"`
        reply.headers({ 'content-security-policy': POLICY, 'cache-control': 'no-cache', etag })
        // The header is a list, and a proxy that compresses puts W/ before the tag.
        if (reply.request.headers['if-none-match']?.includes(etag)) reply.code(304).send()
        else reply.type(`${type}; charset=utf-8`).send(bytes)
      },
    }),
  )
  const recent = route({
    method: 'GET',
    path: '/v1/epochs',
    summary: `The last ${RECENT_EPOCHS} epochs, newest first, with their rivals and buffers`,
    answer: api.RecentEpochs,
    handle() {
      const last = store.head?.epoch ?? -1
      const entries = Array.from(
        { length: RECENT_EPOCHS },
        (_, back) => store.entry(last - back) ?? [],
      ).flat()
      return entries.map((entry) => ({
        ...epochInfo(entry),
        tie: entry.score.tie,
        ...(seen.get(entry.epoch) ?? nothing()),
      }))
    },
  })
  const feed = route({
    method: 'GET',
    path: '/v1/feed',
    summary:
      'The deltas that wait for the next checkpoint, and the latest epochs that have any, newest first',
    query: z.object({ to: z.optional(api.EpochText) }),
    answer: api.Feed,
    async handle({ query: { to } }) {
      const { pool, health } = peer.engine
      const busy = await store.busyEpochs(to ?? LAST_IN_KEY, FEED_DELTAS + 1)
      const epochs: z.output<typeof api.Feed>['epochs'] = []
      for (let count = 0; count < FEED_DELTAS && busy.length > 0; count += epochs.at(-1)!.deltas.length) {
        const epoch = busy.shift()!
        epochs.push({ epoch, status: health.statusOf(epoch, steadyMs()), deltas: store.deltasOf(epoch) })
      }
      const pending = to === undefined ? pool.buffer.bids.slice(0, FEED_DELTAS) : []
      return { pending: pending.map(({ delta }) => delta.bytes), epochs, older: busy[0] ?? null }
    },
  })
  return [...pages, recent, feed]
}

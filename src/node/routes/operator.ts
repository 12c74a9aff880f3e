import { basename } from 'node:path'
import { Readable } from 'node:stream'
import * as z from 'zod'
import * as api from '../../client/api-schemas.ts'
import { equal } from '../../core/bytes.ts'
import { HttpRefusal, type Route, route } from '../../http/route.ts'
import type { RunningService } from '../../service/service.ts'
import { dumpDatabase } from '../../store/backup.ts'
import type { Peer } from '../peer.ts'
import { NODE_STORES } from '../services.ts'

const OK = { ok: true } as const

/** Watching and tending the node. */
export function operatorRoutes(peer: Peer, services: RunningService[]): Route[] {
  const { engine, network, metrics } = peer
  return [
    route({
      method: 'GET',
      path: '/healthz',
      summary: 'The node is alive',
      answer: api.Ok,
      handle: () => OK,
    }),
    route({
      method: 'GET',
      path: '/readyz',
      summary: 'The node is synced',
      answer: api.Ok,
      handle() {
        if (!engine.isSynced(Date.now()))
          throw new HttpRefusal(503, 'NOT_SYNCED', 'the node has not caught up with its network')
        const reason = services.map((service) => service.whyUnready?.()).find(Boolean)
        if (reason) throw new HttpRefusal(503, 'NOT_READY', reason)
        return OK
      },
    }),
    route({
      method: 'GET',
      path: '/metrics',
      summary: 'Prometheus metrics',
      async handle(_, reply) {
        reply.type(metrics.registry.contentType).send(await metrics.registry.metrics())
      },
    }),
    route({
      method: 'GET',
      path: '/v1/peers',
      summary: 'The connected peers',
      answer: api.PeerList,
      handle: () =>
        network.links.map((link) => {
          const known = engine.peers.get(link.peerId)
          return {
            ...link,
            epoch: known?.holding?.tip?.epoch ?? null,
            clockOffsetMs: known?.offsetMs ?? null,
          }
        }),
    }),
    route({
      method: 'POST',
      path: '/v1/forks/switch',
      summary: 'Follows a rival chain from the status, though it undoes final epochs',
      needsToken: true,
      body: api.SwitchRequest,
      answer: api.Ok,
      status: 202,
      handle({ body: { transcript } }) {
        if (!engine.chain.rivals.some((rival) => equal(rival.transcript, transcript))) {
          throw new HttpRefusal(
            404,
            'RIVAL_UNKNOWN',
            'the node reports no rival with that transcript; see "joindag fork list"',
          )
        }
        peer.switchTo(transcript)
        return OK
      },
    }),
    route({
      method: 'GET',
      path: '/v1/backup',
      summary: 'Every record of one store at one instant, for `joindag db backup`',
      needsToken: true,
      query: z.object({ store: z.enum(Object.keys(NODE_STORES)).default('chain') }),
      handle({ query }, reply) {
        const open = [peer.setup.store.db, ...services.flatMap(({ databases = [] }) => databases)]
        const db = open.find(({ path }) => basename(path) === query.store)
        if (!db) throw new HttpRefusal(404, 'STORE_UNUSED', `this node runs without its ${query.store} store`)
        reply.type('application/octet-stream').send(Readable.from(dumpDatabase(db), { objectMode: false }))
      },
    }),
  ]
}

import * as z from 'zod'
import * as api from '../../client/api-schemas.ts'
import { equal } from '../../core/bytes.ts'
import { isStoreFault } from '../../core/refusal.ts'
import { HttpRefusal, type Route, route } from '../../http/route.ts'
import { steadyMs } from '../../runtime/steady-clock.ts'
import type { RunningService } from '../../service/service.ts'
import type { OpenStores } from '../data-dir/open-stores.ts'
import { NODE_STORES } from '../data-dir/stores.ts'
import { problemsOf } from '../health.ts'
import type { Peer } from '../peer.ts'

const OK = { ok: true } as const

/** Watching and tending the node. */
export function operatorRoutes(peer: Peer, services: RunningService[], stores: OpenStores): Route[] {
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
      summary: 'The node is in step with its network and its clock, and its logs take entries',
      answer: api.Ok,
      handle() {
        const problem = problemsOf(peer, services).find(({ isBlocking }) => isBlocking)
        const code = engine.health.isSynced(steadyMs()) ? 'NOT_READY' : 'NOT_SYNCED'
        if (problem) throw new HttpRefusal(503, code, problem.message)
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
      query: z.object({
        store: z.enum(Object.keys(NODE_STORES)).default('chain'),
        mark: z.enum(['node', 'caller']).default('node').describe('Who marks the copy as a backup'),
        epochs: z
          .enum(['whole', 'stored'])
          .default('whole')
          .describe('Whether quiet epochs keep their short form'),
      }),
      async handle({ query }, reply) {
        const dump = await stores.dump(query.store, {
          isMarked: query.mark === 'node',
          isWhole: query.epochs === 'whole',
        })
        if (!dump) throw new HttpRefusal(404, 'STORE_UNUSED', `this node has no ${query.store} store`)
        reply
          .type('application/octet-stream')
          .send(dump.on('error', (error) => isStoreFault(error) && peer.setup.onFault(error)))
      },
    }),
    route({
      method: 'POST',
      path: '/v1/backup/accept-loss',
      summary: 'Lets the logs of a restored node sign again, though they may have lost entries',
      needsToken: true,
      answer: api.Resumed,
      async handle() {
        const names = await Promise.all(services.map((service) => service.acceptLoss?.()))
        const resumed = names.filter((name) => typeof name === 'string')
        if (resumed.length > 0) peer.setup.log.warn({ resumed }, 'the operator has accepted any loss')
        return { resumed }
      },
    }),
  ]
}

import * as z from 'zod'
import { Failure } from '../../client/api-schemas.ts'
import { openApiOf } from '../../http/openapi.ts'
import { type Route, route } from '../../http/route.ts'
import type { RunningService } from '../../service/service.ts'
import type { OpenStores } from '../data-dir/open-stores.ts'
import type { Peer } from '../peer.ts'
import { chainRoutes } from './chain.ts'
import { eventRoutes } from './events.ts'
import { explorerRoutes } from './explorer.ts'
import { notaryRoutes } from './notaries.ts'
import { operatorRoutes } from './operator.ts'
import { writeRoutes } from './writes.ts'

/** Every route of a node's API. */
export function routesOf(peer: Peer, services: RunningService[], stores: OpenStores): Route[] {
  let document: Record<string, unknown> | undefined
  const routes: Route[] = [
    ...chainRoutes(peer, services),
    ...writeRoutes(peer),
    ...eventRoutes(peer),
    ...operatorRoutes(peer, services, stores),
    ...explorerRoutes(peer),
    ...notaryRoutes(peer),
    ...services.flatMap((service) => service.routes ?? []),
    route({
      method: 'GET',
      path: '/v1/openapi.json',
      summary: 'This document',
      answer: z.looseObject({}),
      handle() {
        document ??= { ...openApiOf("joindag: a node's API", routes, Failure) }
        return document
      },
    }),
  ]
  return routes
}

import * as z from 'zod'
import type { Anchorer } from '../../anchoring/anchorer.ts'
import { Failure } from '../../api/schemas.ts'
import { attestRoutes, type Served } from '../../attest/host/routes.ts'
import { openApiOf } from '../../http/openapi.ts'
import { type Route, route } from '../../http/route.ts'
import type { Database } from '../../store/database.ts'
import type { NodeStore } from '../../store/formats.ts'
import type { Peer } from '../peer.ts'
import { chainRoutes } from './chain-routes.ts'
import { eventRoutes } from './event-routes.ts'
import { explorerRoutes } from './explorer-routes.ts'
import { operatorRoutes } from './operator-routes.ts'
import { overlayRoutes } from './overlay-routes.ts'
import { writeRoutes } from './write-routes.ts'

export interface Parts {
  peer: Peer
  anchorer: Anchorer | null
  attestations: Served | null
  /** Those that are open. */
  stores: Map<NodeStore, Database>
}

/** Every route of a node's API. */
export function routesOf({ peer, anchorer, attestations, stores }: Parts): Route[] {
  let document: Record<string, unknown> | undefined
  const routes: Route[] = [
    ...chainRoutes(peer),
    ...writeRoutes(peer),
    ...eventRoutes(peer),
    ...operatorRoutes(peer, stores),
    ...explorerRoutes(peer),
    ...overlayRoutes(peer, anchorer),
    ...(attestations ? attestRoutes(attestations) : []),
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

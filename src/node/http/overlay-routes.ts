import type { Anchorer } from '../../anchoring/anchorer.ts'
import * as api from '../../api/schemas.ts'
import { PROOF_HEADER } from '../../client/portable-proof.ts'
import { type Route, route } from '../../http/route.ts'
import type { Peer } from '../peer.ts'

const SHOWN = 32

/** What the node knows of the logs that run beside the chain. */
export function overlayRoutes({ witness }: Peer, anchorer: Anchorer | null): Route[] {
  return [
    route({
      method: 'GET',
      path: '/v1/anchors',
      summary: `Up to ${SHOWN} heads that this node has lately anchored, newest first`,
      answer: api.Anchors,
      handle: () => anchorer?.recent(SHOWN) ?? [],
    }),
    route({
      method: 'GET',
      path: '/v1/equivocations',
      summary: `The last ${SHOWN} proofs that a sequencer signed two histories`,
      answer: api.Equivocations,
      handle: () =>
        witness.equivocations
          .slice(0, SHOWN)
          .map((proof) => ({ ...PROOF_HEADER, kind: 'equivocation', ...proof })),
    }),
  ]
}

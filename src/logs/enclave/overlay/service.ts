import { Equivocations } from '../../../client/api-schemas.ts'
import { PROOF_HEADER } from '../../../client/portable-proof.ts'
import { route } from '../../../http/route.ts'
import type { Service } from '../../../service/service.ts'
import { Witness } from './witness.ts'

const SHOWN = 32

/** Every node is a witness of enclaves' heads, whether or not it hosts any. `--no-overlay` keeps it out of the gossip. */
export const OVERLAY: Service<{ overlay: boolean }, { witness: Witness }> = {
  async start({ settings, network }) {
    const witness = new Witness((message) => settings.overlay && network.publishOverlay(message))
    if (settings.overlay) network.judgeOverlay = (bytes, from) => witness.judge(bytes, from)
    const proofs = route({
      method: 'GET',
      path: '/v1/equivocations',
      summary: `The last ${SHOWN} proofs that a sequencer signed two histories`,
      answer: Equivocations,
      handle: () =>
        witness.equivocations
          .slice(0, SHOWN)
          .map((proof) => ({ ...PROOF_HEADER, kind: 'equivocation', ...proof })),
    })
    return { witness, routes: [proofs] }
  },
}

// What a node tells clients of sequencers that have shown two histories.
import type { Hex } from '../../../runtime/shapes.ts'
import { jsonLayout } from '../../../store/records.ts'
import type { EnclaveApi } from '../host/api.ts'
import { ENVELOPE, type Equivocation, isSealed } from '../rules/envelope.ts'
import { EncError, parseAs } from '../rules/errors.ts'
import { KEY } from '../store/keys.ts'
import type { Follower } from './follower.ts'
import type { Witness } from './witness.ts'

const PROOF = jsonLayout<Equivocation>('a proof of equivocation')

/** Anyone can equivocate with a key of their own, so only proofs against a followed enclave's sequencer are stored. */
export function serveExposures(api: EnclaveApi, witness: Witness, followers: Map<Hex, Follower>): () => void {
  const { store, log, onFault } = api.setup
  function against(enclave: Hex, sequencer: Hex): object {
    const stored = store.db.read(PROOF, KEY.equivocation(enclave, sequencer))
    return { equivocation: stored ?? witness.against(enclave, sequencer) ?? null }
  }

  api.routes.set('GET /:id/equivocation/:id', ({ parts }) => against(parts[0]!, parts[2]!))
  api.routes.set('POST /witness', async ({ body }) => {
    const envelope = parseAs('INVALID_QUERY', 'the envelope', ENVELOPE, body)
    if (!isSealed(envelope))
      throw new EncError('INVALID_SIGNATURE', 'the envelope is not signed by its sequencer')
    // The head itself is not gossiped, or any client could flood the topic in this node's name.
    const follower = followers.get(envelope.enclave)
    if (follower?.sequencer === envelope.sequencer) await follower.compare(envelope)
    witness.hear(envelope)
    return against(envelope.enclave, envelope.sequencer)
  })

  const listener = {
    onEquivocation(proof: Equivocation): void {
      const { enclave, sequencer } = proof.older
      if (followers.get(enclave)?.sequencer !== sequencer) return
      log.error({ enclave, sequencer }, 'a sequencer has signed two histories; move the enclave')
      store.db
        .write((batch) => batch.put(KEY.equivocation(enclave, sequencer), PROOF.encode(proof)))
        .catch(onFault)
    },
  }
  witness.listeners.add(listener)
  return () => witness.listeners.delete(listener)
}

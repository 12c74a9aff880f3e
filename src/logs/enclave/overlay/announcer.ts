// A sequencer's part in the overlay: it anchors and gossips the heads that change, and serves them to clients.

import { Alarm } from '../../../runtime/alarm.ts'
import { Pace } from '../../../runtime/pace.ts'
import { RecentMap } from '../../../runtime/recent-map.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { steadyMs } from '../../../runtime/steady-clock.ts'
import type { Anchoring } from '../../anchoring/anchorer.ts'
import { type EnclaveApi, SIZE } from '../host/api.ts'
import { type Envelope, envelopeHash, signEnvelope } from '../rules/envelope.ts'
import { EncError, parseAs } from '../rules/errors.ts'
import type { Head } from '../store/records.ts'
import type { Witness } from './witness.ts'

/**
 * `anchoring` is null if the node anchors nothing, and `gapMs` is the least time between two announcements.
 * Returns a function that stops it.
 */
export async function startAnnouncer(
  api: EnclaveApi,
  witness: Witness,
  anchoring: Anchoring<Envelope> | null,
  gapMs: number,
): Promise<() => Promise<void>> {
  const { store, onFault } = api.setup
  const envelopes = new RecentMap<Hex, Envelope>(4096)
  const changed = new Set<Hex>()
  let notBeforeMs = 0

  const isAnnounced = ({ id, signed }: Head): boolean =>
    signed?.by === store.signer.publicKey && !store.isHeld(id) && !store.log(id).manifest.isOffOverlay

  function envelopeOf(id: Hex): Envelope {
    const { sth } = store.log(id).head.signed!
    if (envelopes.get(id)?.sth.sig !== sth.sig) envelopes.set(id, signEnvelope(store.signer, id, sth))
    return envelopes.get(id)!
  }

  /** The head is taken now, since the enclave may move away before the round starts. */
  function offer({ id, signed }: Head): void {
    const { sth } = signed!
    if (sth.ts === 0) return
    anchoring?.offer(id, () => {
      const head =
        envelopes.get(id)?.sth.sig === sth.sig ? envelopes.get(id)! : signEnvelope(store.signer, id, sth)
      return { size: sth.ts, root: sth.r, hash: envelopeHash(head), head }
    })
  }

  const gossip = new Alarm(async () => {
    notBeforeMs = steadyMs() + gapMs
    const pace = new Pace()
    const batch: Envelope[] = []
    for (const id of [...changed]) {
      if (pace.isDue) await pace.rest()
      changed.delete(id)
      if (isAnnounced(store.log(id).head)) batch.push(envelopeOf(id))
    }
    witness.announce(batch)
    return changed.size > 0 ? notBeforeMs : Infinity
  }, onFault)

  const unsubscribe = store.onChange(({ heads }) => {
    for (const head of heads) {
      const isNew = head.bundles > 0 && envelopes.get(head.id)?.sth.sig !== head.signed?.sth.sig
      if (!isNew || !isAnnounced(head)) continue
      offer(head)
      changed.add(head.id)
      gossip.set(notBeforeMs)
    }
  })
  for await (const { id } of store.heads()) if (isAnnounced(store.log(id).head)) offer(store.log(id).head)

  function announced(id: Hex): Head {
    const { head, manifest } = store.log(id)
    if (isAnnounced(head)) return head
    const why = manifest.isOffOverlay
      ? 'the enclave has opted out of the overlay'
      : store.sequences(id)
        ? 'this node has been restored'
        : 'this node is only a replica'
    throw new EncError('NOT_ANCHORED', `${why}, so it has no envelope or anchor here`)
  }

  api.routes.set('GET /:id/head', ({ parts }) => envelopeOf(announced(parts[0]!).id))
  api.routes.set('GET /:id/anchor', async ({ parts, query }) => {
    const { size } = parseAs('INVALID_RANGE', 'the query', SIZE, Object.fromEntries(query))
    const id = store.log(parts[0]!).head.id
    const found = await anchoring?.find(id, size)
    if (found) return found
    offer(announced(id))
    if (!anchoring) throw new EncError('NOT_ANCHORED', 'this node does not anchor its heads')
    throw new EncError('NOT_ANCHORED', 'no such head is anchored yet; ask again in an epoch', {
      pending: true,
    })
  })

  return async () => {
    unsubscribe()
    await gossip.stop()
  }
}

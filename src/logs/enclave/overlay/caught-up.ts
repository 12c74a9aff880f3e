// When a restored sequencer that has caught up from a replica may sign again.

import { Refusal } from '../../../core/refusal.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import type { Anchoring } from '../../anchoring/anchorer.ts'
import type { HostSetup } from '../host/setup.ts'
import { splitFollow } from '../settings.ts'

/**
 * A replica may be behind too. Each round of anchors since the backup stands for at least one new bundle, so the
 * replicas must have brought that many. That can be judged only while every enclave is held, and has a replica.
 */
async function lacksBundles(
  { store, settings }: HostSetup,
  anchoring: Anchoring<unknown>,
  round: number,
): Promise<boolean> {
  const followed = settings.enclaveFollows.map((follow) => splitFollow(follow)[0])
  let brought = 0
  for await (const { id, bundles } of store.heads()) {
    if (!store.sequences(id)) continue
    if (!store.isHeld(id) || !followed.includes(id)) return false
    brought += bundles - (await anchoring.lastSize(id))
  }
  return brought < round - anchoring.lastRound()
}

/** `round` is of the original's last anchor: 0 if it is no news, and null while the chain has yet to tell. */
export async function releaseCaughtUp(
  setup: HostSetup,
  id: Hex,
  anchoring: Anchoring<unknown> | null,
  round: number | null,
): Promise<void> {
  const { store, settings, log } = setup
  if (round === null) return
  if (anchoring && round > 0 && store.sequences(id) && (await lacksBundles(setup, anchoring, round)))
    throw new Refusal(
      'REPLICA_BEHIND',
      'it lacks events that the chain has anchors of; name a fuller replica',
    )
  await store.release(id)
  log.info({ enclave: id, events: store.log(id).head.nextSeq }, 'a restored enclave has caught up')
  // Once none of its enclaves is still to catch up, the node takes new ones too.
  if (settings.enclaveFollows.some((follow) => !store.find(splitFollow(follow)[0]))) return
  for await (const head of store.heads()) if (store.sequences(head.id) && store.isHeld(head.id)) return
  await store.release()
}

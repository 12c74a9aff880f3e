import { Alarm } from '../../../runtime/alarm.ts'
import { steadyMs } from '../../../runtime/steady-clock.ts'
import { EnclaveApi } from './api.ts'
import { type Channel, Conversation, Subscribers } from './conversation.ts'
import { closeIdleBundles } from './idle-bundles.ts'
import { Pusher, type PushOptions } from './pusher.ts'
import type { HostSetup } from './setup.ts'

const SCRUB_MS = 600_000
/** Content goes at a date, and the clock may be set meanwhile. So what is due is looked at this often. */
const MAX_DUE_WAIT_MS = 10_000

/** A sequencer of any number of enclaves. A server gives it requests and channels. */
export interface EnclaveHost {
  readonly api: EnclaveApi
  converse(channel: Channel): Conversation
  stop(): Promise<void>
}

export async function startHost(setup: HostSetup, push: PushOptions = {}): Promise<EnclaveHost> {
  const { store, onFault } = setup
  const api = new EnclaveApi(setup)
  const subscribers = new Subscribers()
  store.onChange(({ heads }) => {
    for (const { id } of heads) subscribers.refresh(id)
  })
  const pusher = new Pusher(setup, push)
  await pusher.start()
  // Upkeep: close idle bundles, erase expired content, and clear erased content from the disk.
  const stopClosing = await closeIdleBundles(setup)
  const whenSteady = (atMs: number): number => steadyMs() + Math.min(atMs - store.erasedByMs, MAX_DUE_WAIT_MS)
  const due = new Alarm(() => store.settleDue().then(whenSteady), onFault)
  const scrub = new Alarm(() => store.scrub().then(() => steadyMs() + SCRUB_MS), onFault)
  const unsubscribe = store.onChange(({ dueMs }) => due.set(whenSteady(dueMs)))
  due.set(0)
  scrub.set(0)
  return {
    api,
    converse: (channel) => new Conversation(api, subscribers, channel),
    async stop() {
      await api.sequencer.stop()
      await api.arrivals.stop()
      await pusher.stop()
      unsubscribe()
      await Promise.all([stopClosing(), due.stop(), scrub.stop()])
      await store.scrub().catch(onFault)
    },
  }
}

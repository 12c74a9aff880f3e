import { Alarm } from '../../../runtime/alarm.ts'
import { EnclaveApi } from './api.ts'
import { type Channel, Conversation, Subscribers } from './conversation.ts'
import { Pusher, type PushOptions } from './pusher.ts'
import type { HostSetup } from './setup.ts'

const SCRUB_MS = 600_000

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
  const due = new Alarm(() => store.settleDue(), onFault)
  const scrub = new Alarm(() => store.scrub().then(() => Date.now() + SCRUB_MS), onFault)
  const unsubscribe = store.onChange(({ dueMs }) => due.set(dueMs))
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
      await Promise.all([due.stop(), scrub.stop()])
      await store.scrub().catch(onFault)
    },
  }
}

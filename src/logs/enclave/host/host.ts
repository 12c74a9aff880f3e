import { EnclaveApi } from './api.ts'
import { type Channel, Conversation, Subscribers } from './conversation.ts'
import { Pusher, type PushOptions } from './pusher.ts'
import type { HostSetup } from './setup.ts'
import { startUpkeep } from './upkeep.ts'

/** A sequencer of any number of enclaves. A server gives it requests and channels. */
export interface EnclaveHost {
  readonly api: EnclaveApi
  converse(channel: Channel): Conversation
  stop(): Promise<void>
}

export async function startHost(setup: HostSetup, push: PushOptions = {}): Promise<EnclaveHost> {
  const api = new EnclaveApi(setup)
  const subscribers = new Subscribers()
  setup.store.onChange(({ heads }) => {
    for (const { id } of heads) subscribers.refresh(id)
  })
  const pusher = new Pusher(setup, push)
  await pusher.start()
  const stopUpkeep = startUpkeep(setup)
  return {
    api,
    converse: (channel) => new Conversation(api, subscribers, channel),
    async stop() {
      await api.sequencer.stop()
      await api.arrivals.stop()
      await pusher.stop()
      await stopUpkeep()
    },
  }
}

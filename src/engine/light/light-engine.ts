import { BaseEngine, type BaseSetup } from '../base-engine.ts'
import type { Claim, RemotePeer } from '../remote-peer.ts'
import { Hearing } from './hearing.ts'
import { Reads, type ReadsSetup } from './reads.ts'

export interface LightSetup extends ReadsSetup, Omit<BaseSetup, 'chain' | 'sync'> {}

/** A whole light client: it syncs, and also reads. Its host runs each of `reads` by a `task` event. */
export class LightEngine extends BaseEngine {
  readonly hearing: Hearing
  readonly reads: Reads
  #polledEpoch = -Infinity

  constructor(setup: LightSetup) {
    super({ ...setup, sync: { configuredPeers: 0, snapshotAfter: null } }, null)
    this.hearing = new Hearing(this.context, this.polling, this.sync)
    this.reads = new Reads(this.context, this.hearing, setup)
  }

  protected override step(nowMs: number): void {
    // No gossip reaches it, so it asks every peer as each epoch opens: a writer then has most of the epoch left.
    const epoch = this.clock.epochAt(nowMs)
    if (epoch !== this.#polledEpoch) for (const peer of this.peers.all()) this.polling.enquire(peer)
    this.#polledEpoch = epoch
    this.context.tasks.wakeAt(this.clock.opensAtMs(epoch + 1))
    this.sync.step()
    this.hearing.step()
    this.polling.step()
  }

  protected override onWeighed(peer: RemotePeer, claim: Claim): void {
    this.hearing.note(peer, claim)
  }
}

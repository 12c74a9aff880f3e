import { epochOf } from '../../protocol/notaries/succession.ts'
import { BaseEngine, type BaseSetup } from '../base-engine.ts'
import type { Claim, RemotePeer } from '../remote-peer.ts'
import { type Future, isRunning } from '../tasks.ts'
import { Hearing } from './hearing.ts'
import { Reads, type ReadsSetup } from './reads.ts'

/** A client that is further behind the latest certificate than this starts anew from it. */
const MAX_EPOCHS_BEHIND = 16

export interface LightSetup extends ReadsSetup, Omit<BaseSetup, 'chain' | 'sync'> {
  /** False if it is to verify every epoch from genesis, or from its anchor. */
  startsAtCertificate: boolean
}

/** A whole light client: it syncs, and also reads. Its host runs each of `reads` by a `task` event. */
export class LightEngine extends BaseEngine {
  readonly hearing: Hearing
  readonly reads: Reads
  readonly #startsAtCertificate: boolean
  #restarting: Future<void> | undefined
  #polledEpoch = -Infinity

  constructor(setup: LightSetup) {
    super({ ...setup, sync: { configuredPeers: 0, snapshotAfter: null } }, null)
    this.hearing = new Hearing(this.context, this.polling, this.sync)
    this.reads = new Reads(this.context, this.hearing, this.polling, setup)
    this.#startsAtCertificate = setup.startsAtCertificate
  }

  #skipToCertificate(): void {
    const { tasks, chain, peers, certificates } = this.context
    const latest = certificates.pending.at(-1)
    if (!latest || !this.#startsAtCertificate || isRunning(this.#restarting)) return
    const { head } = chain
    if (!head || epochOf(latest) > head.epoch + MAX_EPOCHS_BEHIND || peers.allStartAfter(head.epoch))
      this.#restarting = tasks.spawn(chain.restartAt(certificates.startFrom(latest)))
  }

  protected override step(nowMs: number): void {
    // No gossip reaches it, so it asks every peer as each epoch opens: a writer then has most of the epoch left.
    const epoch = this.clock.epochAt(nowMs)
    if (epoch !== this.#polledEpoch) for (const peer of this.peers.all()) this.polling.enquire(peer)
    this.#polledEpoch = epoch
    this.context.tasks.wakeAt(this.clock.opensAtMs(epoch + 1))
    this.#skipToCertificate()
    if (!isRunning(this.#restarting)) {
      this.sync.step()
      this.hearing.step()
    }
    this.polling.step()
  }

  protected override onWeighed(peer: RemotePeer, claim: Claim): void {
    this.hearing.note(peer, claim)
  }
}

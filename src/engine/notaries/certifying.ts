import type { Bytes } from '../../core/bytes.ts'
import type { ProvedEpoch } from '../../protocol/proved-epoch.ts'
import type { Context } from '../context.ts'
import type { RemotePeer } from '../remote-peer.ts'
import { Branches } from './branches.ts'
import { Notary, type NotarySetup } from './notary.ts'
import { Proposals } from './proposals.ts'
import { Votes } from './votes.ts'

export interface CertifyingSetup {
  /** Null unless this node votes. */
  notary: NotarySetup | null
  skewMs: number
  /** Whether the held chain includes a delta. */
  includes(epoch: number, deltaId: Bytes): boolean
  enquire(peer: RemotePeer): void
}

/** The parts that a node has only on a network with notaries. */
export class Certifying {
  readonly branches: Branches
  readonly votes: Votes
  readonly notary: Notary | null
  readonly #proposals: Proposals

  constructor(context: Context, { notary, skewMs, includes, enquire }: CertifyingSetup) {
    this.branches = new Branches(context)
    this.votes = new Votes(context, this.branches, { enquire, onHeard: (vote) => this.notary?.hear(vote) })
    this.#proposals = new Proposals(context, this.branches, skewMs, includes)
    this.notary = notary && new Notary(context, this.votes, this.#proposals, notary, skewMs)
  }

  /** This node has built a checkpoint, which may or may not be the best. */
  noteOwn(proved: ProvedEpoch): void {
    this.branches.keep(proved)
    if (this.notary) this.#proposals.noteOwn(proved)
  }

  /** A notary votes only once it `isReady`: its peers have by then told it of any votes that it has forgotten. */
  step(isReady: boolean): void {
    this.votes.step(isReady)
    this.branches.step()
    if (isReady) this.notary?.step()
  }
}

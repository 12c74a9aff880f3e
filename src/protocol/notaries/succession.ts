// Ruling J12: the sets that have served a network, from the one in its file through each handover.
import { refuse } from '../rules.ts'
import { type Notaries, NotarySet } from './set.ts'
import {
  type Certificate,
  checkVoteSignatures,
  isQuorum,
  isSignedBy,
  type SignedVote,
  signedIn,
  type Vote,
} from './vote.ts'

export class Succession {
  readonly network: string
  /** Oldest first. Each ends one set, and names the next. */
  readonly handovers: Certificate[] = []
  readonly #sets: NotarySet[]

  constructor(network: string, first: Notaries) {
    this.network = network
    this.#sets = [new NotarySet(first)]
  }

  get first(): NotarySet {
    return this.#sets[0]!
  }

  get current(): NotarySet {
    return this.#sets.at(-1)!
  }

  /** The set that serves in an epoch, as far as we know. Before the first one's, the network is open. */
  setAt(epoch: number): NotarySet | undefined {
    return this.#sets.findLast(({ from }) => from <= epoch)
  }

  /** The set that a vote names, if it is one of this network's. */
  setOf(vote: Vote): NotarySet | undefined {
    return vote.network === this.network ? this.#sets.find((set) => set.isNamedBy(vote)) : undefined
  }

  /** Checks that a quorum of the set that serves in the anchor's epoch has precommitted to it. */
  verify(given: SignedVote, check = isSignedBy): Certificate {
    if (given.phase !== 'precommit' || !given.decision)
      throw refuse('NOT_CERTIFICATE', `it is a ${given.phase}`)
    const set = this.setOf(given)
    if (!set || set !== this.setAt(given.decision.anchor.epoch)) throw refuse('OTHER_NOTARIES')
    const vote = signedIn(set, given)
    if (!isQuorum(set, vote))
      throw refuse(
        'NOT_CERTIFICATE',
        `${vote.signatures.size} notaries signed, and a quorum is ${set.quorum}`,
      )
    checkVoteSignatures(vote, check)
    return vote
  }

  /** Takes note of a verified certificate. If it is the current set's handover, the next set becomes current. */
  follow(certificate: Certificate): void {
    const { anchor, next } = certificate.decision
    if (!next || !this.current.isNamedBy(certificate)) return
    this.handovers.push(certificate)
    this.#sets.push(new NotarySet({ keys: next, from: anchor.epoch + 1 }))
  }

  /** What takes someone who knows the sets up to epoch `after` to this certificate: the handovers, and then itself. */
  pathTo(certificate: Certificate, after = -1): Certificate[] {
    const isBetween = (each: Certificate): boolean =>
      epochOf(each) > after && epochOf(each) < epochOf(certificate)
    return [...this.handovers.filter(isBetween), certificate]
  }
}

export const epochOf = ({ decision }: Certificate): number => decision.anchor.epoch

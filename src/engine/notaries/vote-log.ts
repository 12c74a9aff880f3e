import type { NotarySet } from '../../protocol/notaries/set.ts'
import {
  areInConflict,
  isQuorum,
  type Phase,
  type Quorum,
  type SignedVote,
  signedIn,
  signedOnlyBy,
} from '../../protocol/notaries/vote.ts'

/** Two votes in one place prove their signer dishonest. A third is kept only as part of a quorum. */
const MAX_VOTES_PER_PLACE = 2
const MAX_POLKAS = 32

/**
 * The votes of one height: the paper's message log, within bounds. It keeps the rounds next to the one in progress,
 * and of earlier rounds only the polkas. A polka is a quorum's prevotes for one decision.
 */
export class VoteLog {
  readonly set: NotarySet
  readonly height: number
  /** The latest round that so many notaries have reached that one of them is honest, or -1. */
  round = -1
  /** Later rounds first. */
  polkas: Quorum[] = []
  /** By their text, each with all the signatures that it has had. */
  readonly #votes = new Map<string, SignedVote>()
  readonly #reached = new Map<string, number>()

  constructor(set: NotarySet, height: number) {
    this.set = set
    this.height = height
  }

  isFor(vote: SignedVote): boolean {
    return vote.height === this.height && this.set.isNamedBy(vote)
  }

  /** Whether a notary has voted in the last phase that the height has reached. */
  hasKeptUp(key: string): boolean {
    const round = Math.max(0, this.round)
    const precommits = this.at(round, 'precommit')
    const last = precommits.length > 0 ? precommits : this.at(round, 'prevote')
    return (this.#reached.get(key) ?? -1) > round || last.some(({ signatures }) => signatures.has(key))
  }

  /** All that it keeps. */
  get votes(): SignedVote[] {
    return [...this.polkas.filter(({ text }) => !this.#votes.has(text)), ...this.#votes.values()]
  }

  at(round: number, phase: Phase): SignedVote[] {
    return [...this.#votes.values()].filter((vote) => vote.round === round && vote.phase === phase)
  }

  /** Whether a quorum has voted in this place, for whatever. */
  hasQuorumAt(round: number, phase: Phase): boolean {
    return (
      new Set(this.at(round, phase).flatMap(({ signatures }) => [...signatures.keys()])).size >=
      this.set.quorum
    )
  }

  #known({ text }: SignedVote): SignedVote | undefined {
    return this.#votes.get(text) ?? this.polkas.find((polka) => polka.text === text)
  }

  /** The vote with only those signatures that could tell us something. */
  news(given: SignedVote): SignedVote {
    const known = this.#known(given)
    const vote = signedOnlyBy(signedIn(this.set, given), (key) => !known?.signatures.has(key))
    if (vote.decision && vote.signatures.size + (known?.signatures.size ?? 0) >= this.set.quorum) return vote
    const others = this.at(vote.round, vote.phase)
    return signedOnlyBy(vote, (key) => {
      if (vote.round > this.round + 1) return vote.round > (this.#reached.get(key) ?? -1)
      const count = others.filter(({ signatures }) => signatures.has(key)).length
      return vote.round >= this.round - 1 && count < MAX_VOTES_PER_PLACE
    })
  }

  /** Notes how far a vote's signers have come. Its signatures must have been checked. */
  reach({ round, signatures }: SignedVote): void {
    for (const key of signatures.keys()) this.#reached.set(key, Math.max(round, this.#reached.get(key) ?? -1))
    this.round = [...this.#reached.values()].sort((a, b) => b - a)[this.set.witnesses - 1] ?? -1
    for (const [text, vote] of this.#votes) if (vote.round < this.round - 1) this.#votes.delete(text)
  }

  /** The known votes that this one contradicts, by the keys that have signed both. */
  conflictsWith(vote: SignedVote): [key: string, other: SignedVote][] {
    const others = this.votes.filter((other) => areInConflict(vote, other))
    return [...vote.signatures.keys()].flatMap((key) =>
      others
        .filter(({ signatures }) => signatures.has(key))
        .map((other): [string, SignedVote] => [key, other]),
    )
  }

  /**
   * Adds a vote whose signatures have been checked, and returns it with all that it now has. Null if it is too far
   * ahead to keep. `isHeld` says whether our chain holds a polka's anchor: the latest such polka is never dropped.
   */
  add(vote: SignedVote, isHeld: (polka: Quorum) => boolean): SignedVote | null {
    this.reach(vote)
    if (vote.round > this.round + 1) return null
    const merged = {
      ...vote,
      signatures: new Map([...(this.#known(vote)?.signatures ?? []), ...vote.signatures]),
    }
    if (vote.round >= this.round - 1) this.#votes.set(vote.text, merged)
    if (vote.phase !== 'prevote' || !isQuorum(this.set, merged)) return merged

    const polkas = [merged, ...this.polkas.filter(({ text }) => text !== vote.text)]
    const held = polkas.sort((a, b) => b.round - a.round).find(isHeld)
    this.polkas = polkas.filter((polka, i) => i < MAX_POLKAS || polka === held)
    return this.polkas.includes(merged) ? merged : null
  }
}

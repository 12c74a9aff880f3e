import type { Anchor } from '../../protocol/epoch.ts'
import { NotarySet } from '../../protocol/notaries/set.ts'
import { type Decision, type SignedVote, spell } from '../../protocol/notaries/vote.ts'
import type { Scenario } from '../scenario.ts'
import { hostileSeats, keysOf, notariesOf } from '../seats.ts'
import { Violation } from '../violation.ts'
import type { Ledger } from './ledger.ts'

const heightOf = ({ from, height }: { from: number; height: number }): string =>
  `height ${height} of the set from epoch ${from}`
const placeOf = (vote: SignedVote): string => `${vote.phase} of round ${vote.round} at ${heightOf(vote)}`

/**
 * Sees every vote that any notary signs, delivered or not, as an independent check on the engine (J12). So it knows
 * of a certificate that nobody has put together, and of one that lacks only the hostile notaries' signatures.
 */
export class CertificateWatch {
  readonly #ledger: Ledger
  readonly #quorum: number
  readonly #hostile: ReadonlySet<string>
  /** How many hostile notaries are taken to sign whatever suits them: all that the protocol is meant to survive. */
  readonly #assumed: number
  /** By each honest notary's key, and then by place, the vote that it has stored. */
  readonly #stored = new Map<string, Map<string, string>>()
  readonly #precommitted = new Map<string, Set<string>>()
  /** By height, in the order in which they were decided. */
  readonly #decided = new Map<string, Decision>()
  /** The heights at which an operator made a notary sign on, though it had signed there and then lost its disk. */
  readonly #forgotten = new Set<string>()

  constructor(scenario: Scenario, ledger: Ledger) {
    const set = new NotarySet(notariesOf(scenario)!)
    this.#ledger = ledger
    this.#quorum = set.quorum
    this.#hostile = new Set(keysOf(scenario, hostileSeats(scenario)))
    this.#assumed = Math.min(this.#hostile.size, Math.floor((set.keys.length - 1) / 3))
  }

  /** The last anchor that has a certificate, or may have one. */
  get latest(): Anchor | undefined {
    return [...this.#decided.values()].at(-1)?.anchor
  }

  /** Such a notary is as bad as a hostile one there, and the protocol promises nothing of that height. */
  resumed(key: string, at: { from: number; height: number }): void {
    const places = [...(this.#stored.get(key)?.keys() ?? [])]
    if (places.some((place) => place.endsWith(` at ${heightOf(at)}`))) this.#forgotten.add(heightOf(at))
  }

  /** A notary has put these notes on its disk. */
  stored(name: string, key: string, votes: readonly SignedVote[]): void {
    const places = this.#stored.get(key) ?? this.#stored.set(key, new Map()).get(key)!
    for (const vote of votes.filter(({ signatures }) => signatures.has(key))) {
      const earlier = places.get(placeOf(vote))
      if (earlier === vote.text) continue
      if (earlier && !this.#forgotten.has(heightOf(vote)) && !this.#hostile.has(key))
        throw new Violation('votes', `${name} has signed a second ${placeOf(vote)}`)
      places.set(placeOf(vote), vote.text)
      this.signed(key, vote)
    }
  }

  /** A notary is about to gossip these notes, or to answer a peer with them. */
  sent(name: string, key: string, votes: readonly SignedVote[]): void {
    const places = this.#stored.get(key)
    const unstored = votes.find((vote) => vote.signatures.has(key) && !places?.has(placeOf(vote)))
    if (unstored && !this.#hostile.has(key))
      throw new Violation('votes', `${name} sent its ${placeOf(unstored)} before it had stored it`)
  }

  signed(key: string, vote: SignedVote): void {
    const { phase, decision, text } = vote
    if (phase !== 'precommit' || !decision) return
    const signers = this.#precommitted.get(text) ?? this.#precommitted.set(text, new Set()).get(text)!
    const hostile = [...signers.add(key)].filter((signer) => this.#hostile.has(signer)).length
    if (signers.size - hostile + Math.max(hostile, this.#assumed) < this.#quorum) return

    const [name, { anchor }] = [heightOf(vote), decision]
    const earlier = this.#decided.get(name)
    if (earlier && spell(earlier) === spell(decision)) return
    if (earlier && !this.#forgotten.has(name))
      throw new Violation('certificates', `${name} has a certificate for two decisions`)
    this.#decided.delete(name)
    const { latest } = this
    if (latest && !this.#ledger.descends(anchor, latest))
      throw new Violation(
        'certificates',
        `certified epoch ${anchor.epoch} does not follow certified epoch ${latest.epoch}`,
      )
    this.#decided.set(name, decision)
  }
}

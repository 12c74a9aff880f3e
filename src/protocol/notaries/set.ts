// Ruling J12: who the notaries are.
import { fromHex, toHex } from '../../core/bytes.ts'
import { H } from '../../core/hash.ts'

/** Every notary hears every other's votes, and a certificate has a line for each. */
export const MAX_NOTARIES = 32

/** Notaries as a network file or a handover names them. */
export interface Notaries {
  /** Ed25519 public keys, in lower-case hex. */
  keys: readonly string[]
  /** The first epoch that they certify. */
  from: number
}

export class NotarySet implements Notaries {
  /** Ascending, so that the order in which operators typed them makes no difference. */
  readonly keys: readonly string[]
  readonly from: number
  /** With `from`, it names the set in each vote. */
  readonly hash: string
  /** The paper's 2f + 1. Any two quorums share an honest notary. */
  readonly quorum: number
  /** The paper's f + 1: the fewest notaries among whom one must be honest. */
  readonly witnesses: number

  constructor({ keys, from }: Notaries) {
    this.keys = keys.toSorted()
    this.from = from
    this.hash = toHex(H('joindag/notaries', ...this.keys.map((key) => fromHex(key))))
    this.quorum = Math.floor((2 * keys.length) / 3) + 1
    this.witnesses = keys.length - this.quorum + 1
  }

  has(key: string): boolean {
    return this.keys.includes(key)
  }

  isNamedBy(vote: { from: number; setHash: string }): boolean {
    return vote.from === this.from && vote.setHash === this.hash
  }

  proposer(height: number, round: number): string {
    return this.keys[(height + round) % this.keys.length]!
  }
}

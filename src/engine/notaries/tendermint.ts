// One height of Algorithm 1 in Buchman, Kwon and Milosevic, "The latest gossip on BFT consensus" (arXiv:1807.04938).
// The numbers in the comments are that algorithm's lines. It signs nothing and sends nothing: `next` returns what to
// broadcast. docs/protocol.md gives the reason for each of the five marked departures.
import { type Ballot, type Decision, type Phase, spell } from '../../protocol/notaries/vote.ts'
import type { VoteLog } from './vote-log.ts'

/** What the algorithm leaves to its application. */
export interface Application {
  /** The paper's getValue(). Null while there is nothing to certify. */
  getValue(round: number): Decision | null
  /** The paper's valid(). Null while that cannot be told, since the chain has yet to be fetched. */
  isValid(decision: Decision, hasPolka: boolean): boolean | null
  /** Whether our own chain, on disk, passes through the decision's anchor. */
  holds(decision: Decision): boolean
  timeoutMs(phase: Phase, round: number): number
}

type Step = 'propose' | 'prevote' | 'precommit'

export class Tendermint {
  // 2 to 7. The log has the height. Round -1 is before line 10.
  round = -1
  #step: Step = 'propose'
  #lockedValue: Decision | null = null
  #lockedRound = -1
  #hasProposed = false
  /** When each of this round's timeouts runs out, once it has been scheduled. */
  #timeoutsMs: Partial<Record<Step, number>> = {}
  readonly #me: string
  readonly #log: VoteLog
  readonly #application: Application

  constructor(me: string, log: VoteLog, application: Application) {
    this.#me = me
    this.#log = log
    this.#application = application
  }

  /** Departure 1: after a crash it goes on from the votes that it has stored, which are given oldest first. */
  restore(own: readonly Ballot[], nowMs: number): void {
    for (const { round, phase, decision } of own) {
      if (round > this.round) this.#startRound(round, nowMs)
      if (phase === 'proposal') this.#hasProposed = true
      else this.#step = phase
      if (phase === 'precommit' && decision) [this.#lockedValue, this.#lockedRound] = [decision, round]
    }
  }

  get lockedRound(): number {
    return this.#lockedRound
  }

  /** The times at which `next` may have something new to say. */
  get timeoutsMs(): number[] {
    return Object.values(this.#timeoutsMs)
  }

  /** 10. Departure 2: a height starts only once an epoch has ended that no certificate covers. */
  start(nowMs: number): void {
    if (this.round < 0) this.#startRound(0, nowMs)
  }

  // 11 to 13, and 20 to 21. Departure 2: the proposer sets the timeout too, since it may have nothing to propose.
  #startRound(round: number, nowMs: number): void {
    this.round = round
    this.#step = 'propose'
    this.#hasProposed = false
    this.#timeoutsMs = { propose: nowMs + this.#application.timeoutMs('proposal', round) }
  }

  /**
   * Applies the rules, and returns the first message that one of them broadcasts. Lines 49 to 54 are not here: every
   * peer decides, in votes.ts, and a notary then starts the next height with a new log.
   */
  next(nowMs: number): Ballot | null {
    const log = this.#log
    // 65 to 67
    if (nowMs >= (this.#timeoutsMs.precommit ?? Infinity)) this.#startRound(this.round + 1, nowMs)
    // 55 to 56. Departure 3: a notary in a still later round counts too.
    if (log.round > this.round) this.#startRound(log.round, nowMs)
    if (this.round < 0) return null
    // 47 to 48
    if (log.hasQuorumAt(this.round, 'precommit'))
      this.#timeoutsMs.precommit ??= nowMs + this.#application.timeoutMs('precommit', this.round)

    if (this.#step === 'propose') return this.#propose() ?? this.#prevote(nowMs)
    return this.#step === 'prevote' ? this.#precommit(nowMs) : null
  }

  #propose(): Ballot | null {
    const { round } = this
    const log = this.#log
    // 14
    if (this.#hasProposed || log.set.proposer(log.height, round) !== this.#me) return null
    // 8 to 9, and 42 to 43. Departure 4: validValue is read from the log, as the latest polka whose chain we hold.
    const valid = log.polkas
      .filter((polka) => polka.round >= this.#lockedRound && polka.round < round)
      .find((polka) => this.#application.holds(polka.decision))
    // 15 to 18. A lock's polka is missing only if a disk was lost. Its value is then proposed as a new one.
    const decision = valid?.decision ?? this.#lockedValue ?? this.#application.getValue(round)
    this.#hasProposed = decision !== null
    // 19
    return decision && { round, phase: 'proposal', decision, validRound: valid?.round }
  }

  #prevote(nowMs: number): Ballot | null {
    const log = this.#log
    for (const { decision, validRound = -1 } of log.at(this.round, 'proposal')) {
      const isFor = (other: Decision | null): boolean => spell(other) === spell(decision)
      // 22 takes a new proposal, and 28 one that names a polka.
      const hasPolka = log.polkas.some((polka) => polka.round === validRound && isFor(polka.decision))
      if (validRound >= 0 && !hasPolka) continue
      const isValid = this.#application.isValid(decision!, hasPolka)
      if (isValid === null) continue
      // 23 and 29: the lock rule. With validRound at -1, the first test is line 23's "lockedRound = -1".
      const isFree = this.#lockedRound <= validRound || isFor(this.#lockedValue)
      // 24 to 27, and 30 to 33
      return this.#vote('prevote', isValid && isFree ? decision : null)
    }
    // 57 to 60
    return nowMs >= this.#timeoutsMs.propose! ? this.#vote('prevote', null) : null
  }

  #precommit(nowMs: number): Ballot | null {
    const { round } = this
    const log = this.#log
    // 36. Departure 5: a vote spells out its decision, so no proposal is needed beside the polka.
    const polka = log.polkas.find((each) => each.round === round)
    if (polka && this.#application.holds(polka.decision)) {
      // 37 to 41
      this.#lockedValue = polka.decision
      this.#lockedRound = round
      return this.#vote('precommit', polka.decision)
    }
    // 44 to 46
    const nil = log.at(round, 'prevote').find(({ decision }) => decision === null)
    if (nil && nil.signatures.size >= log.set.quorum) return this.#vote('precommit', null)
    // 34 to 35
    if (log.hasQuorumAt(round, 'prevote'))
      this.#timeoutsMs.prevote ??= nowMs + this.#application.timeoutMs('prevote', round)
    // 61 to 64
    return nowMs >= (this.#timeoutsMs.prevote ?? Infinity) ? this.#vote('precommit', null) : null
  }

  #vote(phase: 'prevote' | 'precommit', decision: Decision | null): Ballot {
    this.#step = phase
    return { round: this.round, phase, decision }
  }
}

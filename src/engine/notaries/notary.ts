// A notary's key, and the care that it needs (J12): each vote is on disk before anyone sees it, and a notary that
// may have forgotten a vote signs nothing. tendermint.ts decides what to sign.
import { toHex } from '../../core/bytes.ts'
import type { Signer } from '../../core/crypto/backend.ts'
import { invariant } from '../../core/refusal.ts'
import { holdsAnchor } from '../../protocol/chain-view.ts'
import type { NotaryRecord } from '../../protocol/notaries/record.ts'
import {
  areInConflict,
  type Ballot,
  comparePlaces,
  isOfOneSet,
  noteOf,
  type Phase,
  readVote,
  type SignedVote,
  signedOnlyBy,
  signVote,
} from '../../protocol/notaries/vote.ts'
import type { Context } from '../context.ts'
import type { Ref } from '../effects.ts'
import { type Future, isRunning, type Task } from '../tasks.ts'
import type { Proposals } from './proposals.ts'
import { type Application, Tendermint } from './tendermint.ts'
import type { VoteLog } from './vote-log.ts'
import type { Votes } from './votes.ts'

/** Round 0 waits half an epoch for its proposal, within these bounds. Each later round waits half as long again. */
const TIMEOUT_MS = { least: 300, most: 3000 }
const TIMEOUT_SHARE: Record<Phase, number> = { proposal: 1, prevote: 1 / 2, precommit: 1 / 4 }
/** On a slow network a height starts with the timeouts of a later round, up to this one, and need not fail its way there. */
const MAX_HEAD_START = 8
const MAX_EARLIER_VOTES = 64

export interface NotarySetup {
  signer: Signer
  record: NotaryRecord
}

export class Notary {
  readonly key: string
  readonly #context: Context
  readonly #votes: Votes
  readonly #proposals: Proposals
  readonly #signer: Signer
  readonly #skewMs: number
  /**
   * What it has signed at its last height, oldest first: its lock, and its last rounds. It keeps that for its earlier
   * sets too, since its operator may go back to an earlier network file.
   */
  #signed: SignedVote[]
  /** The stored notes, until they have been put back in the log. */
  #stored: SignedVote[] | null
  #wish: NotaryRecord['wish']
  /** While it is unsure, the last epoch whose certificate it may have voted on before it knew that. */
  #unsureThrough: number | null
  #running: { log: VoteLog; algorithm: Tendermint } | null = null
  #headStart = 0
  #casting: Future<void> | undefined

  constructor(context: Context, votes: Votes, proposals: Proposals, setup: NotarySetup, skewMs: number) {
    this.key = toHex(setup.signer.publicKey)
    this.#context = context
    this.#votes = votes
    this.#proposals = proposals
    this.#signer = setup.signer
    this.#skewMs = skewMs
    this.#stored = setup.record.notes.map(readVote)
    this.#signed = this.#ownIn(this.#stored)
    this.#wish = setup.record.wish
    this.#unsureThrough = setup.record.isUnsure ? Infinity : null
  }

  /** `waiting`: its key is not in the set. `abstaining`: it may have signed votes of which it has no record. */
  get state(): 'voting' | 'waiting' | 'abstaining' {
    if (!this.#votes.log.set.has(this.key)) return 'waiting'
    return this.#unsureThrough === null ? 'voting' : 'abstaining'
  }

  /** The next set, if its operator has named one for the current set. */
  get wish(): readonly string[] | null {
    return this.#wish?.from === this.#votes.log.set.from ? this.#wish.keys : null
  }

  #ownIn(votes: readonly SignedVote[]): SignedVote[] {
    const own = votes.filter(({ signatures }) => signatures.has(this.key))
    return own.map((vote) => signedOnlyBy(vote, (key) => key === this.key)).sort(comparePlaces)
  }

  /** Call it before any other event. Its lock then holds the chain in place from the start. */
  begin(): void {
    if (!this.#stored) return
    for (const vote of this.#stored) if (this.#votes.log.isFor(vote)) this.#votes.log.reach(vote)
    for (const vote of this.#stored) this.#votes.add(vote)
    this.#stored = null
    if (this.#unsureThrough !== null) this.#abstain()
  }

  #abstain(): void {
    const { tasks, clock } = this.#context
    // Honest notaries certify no epoch before it is due by their own clocks.
    this.#unsureThrough = clock.epochAt(tasks.nowMs + 2 * this.#skewMs)
    this.#running = null
    tasks.notice({ kind: 'abstaining' })
  }

  /** A height that began after it became unsure can hold no vote that it has forgotten. */
  #regainCertainty(): void {
    const { tasks, clock, certificates } = this.#context
    const { latest, latestEpoch } = certificates
    // If the clock was fast when it became unsure, it need not wait until that time really comes.
    if (this.#unsureThrough !== null)
      this.#unsureThrough = Math.min(this.#unsureThrough, clock.epochAt(tasks.nowMs + 2 * this.#skewMs))
    if (latest && latestEpoch > (this.#unsureThrough ?? Infinity)) this.#unsureThrough = null
  }

  /** Looks among another peer's votes for one of ours that we have no record of. */
  hear(vote: SignedVote): void {
    this.#regainCertainty()
    if (!vote.signatures.has(this.key) || this.#unsureThrough !== null) return
    const last = this.#signed.findLast((own) => isOfOneSet(own, vote))
    const isKnown =
      last && comparePlaces(vote, last) <= 0 && !this.#signed.some((own) => areInConflict(own, vote))
    if (isKnown) return
    this.#abstain()
    this.#save()
  }

  #save(): Future<unknown> {
    // The others' votes are kept too, so that notaries which all restart at once still know how far they had come.
    const notes = [...this.#signed, ...this.#votes.log.votes].map(noteOf)
    const record = { notes: [...new Set(notes)], isUnsure: this.#unsureThrough !== null, wish: this.#wish }
    return this.#context.tasks.call('saveNotary', { record })
  }

  /** The verdict follows once the wish is on disk. */
  *wishFor(ref: Ref, keys: readonly string[] | null): Task {
    this.#wish = keys && { keys: keys.toSorted(), from: this.#votes.log.set.from }
    yield* this.#save()
    this.#context.tasks.giveVerdict(ref, { verdict: 'accept' })
  }

  /** It takes as its own the votes that its peers say it has signed, and goes on from the last of them. */
  *resume(ref: Ref): Task {
    const { log } = this.#votes
    const known = this.#ownIn([...this.#signed, ...log.votes])
    const fillers = this.#unsureThrough === null ? [] : this.#nilsFor(known, log)
    if (this.#unsureThrough !== null) this.#signed = [...known, ...fillers].sort(comparePlaces)
    this.#unsureThrough = null
    yield* this.#save()
    for (const vote of fillers) this.#send(vote)
    this.#context.tasks.giveVerdict(ref, { verdict: 'accept' })
  }

  /** The others may be waiting for a vote before its last, which no peer has kept. A nil in its place lets them go on. */
  #nilsFor(known: readonly SignedVote[], log: VoteLog): SignedVote[] {
    const own = known.filter((vote) => log.isFor(vote))
    const nils: SignedVote[] = []
    for (let round = Math.max(0, log.round); round <= (own.at(-1)?.round ?? -1); round++)
      for (const phase of ['prevote', 'precommit'] as const) {
        const nil = this.#sign({ round, phase, decision: null }, log)
        const order = own.map((vote) => comparePlaces(vote, nil))
        if (!order.includes(0) && order.at(-1)! > 0) nils.push(nil)
      }
    return nils
  }

  #sign(ballot: Ballot, { set, height }: VoteLog): SignedVote {
    const { network } = this.#context.certificates.succession!
    return signVote({ ...ballot, network, setHash: set.hash, from: set.from, height }, this.#signer)
  }

  #send(vote: SignedVote): void {
    this.#votes.publish(vote)
    this.#votes.add(vote)
  }

  #application(): Application {
    const { clock, chain } = this.#context
    const baseMs = Math.min(TIMEOUT_MS.most, Math.max(TIMEOUT_MS.least, clock.epochMs / 2))
    return {
      getValue: (round) => {
        const anchor = this.#proposals.choose(round)
        // Operators may disagree on the next set. So every second round leaves it out, and certifying goes on.
        return anchor && { anchor, next: round % 2 === 0 ? this.wish : null }
      },
      // A polka shows that a quorum of operators wanted that set.
      isValid: ({ anchor, next }, hasPolka) =>
        (!next || hasPolka || next.join() === this.wish?.join()) && this.#proposals.isValid(anchor),
      holds: ({ anchor }) => holdsAnchor(chain.view, anchor),
      timeoutMs: (phase, round) =>
        Math.ceil(baseMs * TIMEOUT_SHARE[phase] * (1 + (this.#headStart + round) / 2)),
    }
  }

  #algorithmOf(log: VoteLog): Tendermint {
    if (this.#running?.log !== log) {
      const failedRounds = this.#context.certificates.latest?.round ?? 0
      this.#headStart = Math.min(MAX_HEAD_START, Math.max(0, this.#headStart + failedRounds - 1))
      this.#running = { log, algorithm: new Tendermint(this.key, log, this.#application()) }
      const own = this.#signed.filter((vote) => log.isFor(vote))
      this.#running.algorithm.restore(own, this.#context.tasks.nowMs)
    }
    return this.#running.algorithm
  }

  step(): void {
    const { tasks, clock, chain, certificates } = this.#context
    const { log } = this.#votes
    this.#regainCertainty()
    const hasSignedLater = this.#signed.some((own) => log.set.isNamedBy(own) && own.height > log.height)
    if (this.state !== 'voting' || hasSignedLater || certificates.pending.length > 0) return
    // A change that is on its way to the store could undo an anchor that we seem to hold.
    if (isRunning(this.#casting) || isRunning(chain.writing)) return

    const algorithm = this.#algorithmOf(log)
    const startsAtMs = clock.opensAtMs(certificates.latestEpoch + 2)
    if (tasks.nowMs >= startsAtMs) algorithm.start(tasks.nowMs)
    const ballot = algorithm.next(tasks.nowMs)
    for (const atMs of [startsAtMs, ...algorithm.timeoutsMs]) tasks.wakeAt(atMs)
    if (ballot) this.#casting = tasks.spawn(this.#cast(ballot, log, algorithm.lockedRound))
  }

  *#cast(ballot: Ballot, log: VoteLog, lockedRound: number): Task {
    const vote = this.#sign(ballot, log)
    const earlier = this.#signed.filter((own) => log.isFor(own))
    invariant(
      earlier.every((own) => comparePlaces(own, vote) < 0),
      'a notary signs once in each place, and never goes back',
    )
    const ofOtherSets = this.#signed.filter((own) => !isOfOneSet(own, vote)).slice(-MAX_EARLIER_VOTES)
    const needed = earlier.filter(({ round }) => round >= vote.round - 1 || round === lockedRound)
    this.#signed = [...ofOtherSets, ...needed, vote]
    yield* this.#save()
    // Peers need the polka that a proposal names, and may have dropped its single votes.
    const polka = log.polkas.find(({ round }) => round === vote.validRound)
    if (polka) this.#votes.publish(polka)
    this.#send(vote)
  }
}

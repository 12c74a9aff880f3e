import { type Bytes, textOf, utf8 } from '../../core/bytes.ts'
import { attempt, Refusal } from '../../core/refusal.ts'
import { holdsAnchor } from '../../protocol/chain-view.ts'
import { defaultMaxAgeMs } from '../../protocol/clock.ts'
import { MAX_NOTES } from '../../protocol/exchanges.ts'
import {
  checkVoteSignatures,
  isQuorum,
  noteOf,
  type SignedVote,
  signedIn,
  signedOnlyBy,
} from '../../protocol/notaries/vote.ts'
import { RecentMap } from '../../runtime/recent-map.ts'
import type { Context } from '../context.ts'
import type { PeerId, Ref, Verdict } from '../effects.ts'
import { COST } from '../peers.ts'
import type { RemotePeer } from '../remote-peer.ts'
import type { Task } from '../tasks.ts'
import type { Branches } from './branches.ts'
import { VoteLog } from './vote-log.ts'

/** Notaries whose last vote is remembered, and those against whom a proof is kept. */
const MAX_REMEMBERED = 128

const IGNORED = {
  VOTE_KNOWN: 'the vote adds nothing to those that are known',
  OTHER_HEIGHT: 'the vote is not of the notaries and the height in progress (J12)',
  UNDECIDED: "no peer supplied the proposal's chain",
} as const

const ignore = (code: keyof typeof IGNORED): Verdict => ({ verdict: 'ignore', code, message: IGNORED[code] })

export interface VoteHooks {
  /** Asks a peer soon for what it has, since it seems to be ahead of us. */
  enquire(peer: RemotePeer): void
  /** Another peer has shown us a vote, and its signatures are true. */
  onHeard(vote: SignedVote): void
}

/** Every node's part in certifying: it checks votes, passes them on, and joins a quorum's into a certificate. */
export class Votes {
  /** The proposals that wait for their chains before they are relayed. */
  waiting = 0
  /** For each notary that has signed against itself, the proof. */
  readonly doubles = new RecentMap<string, [SignedVote, SignedVote]>(MAX_REMEMBERED)
  readonly #context: Context
  readonly #branches: Branches
  readonly #hooks: VoteHooks
  readonly #heardMs = new RecentMap<string, number>(MAX_REMEMBERED)
  #log: VoteLog
  /** A distant notary's votes come after the decision. They still show that it is voting, and how. */
  #previous: VoteLog | null = null
  #isStalled = false
  #quietUntilMs: number | undefined

  constructor(context: Context, branches: Branches, hooks: VoteHooks) {
    this.#context = context
    this.#branches = branches
    this.#hooks = hooks
    this.#log = new VoteLog(context.certificates.succession!.current, context.certificates.height)
  }

  /** The votes of the height in progress. */
  get log(): VoteLog {
    return this.#log
  }

  /** Lines 52 and 53 of the paper's algorithm: a certificate ends the height, however it came. */
  #turnHeight(): void {
    const { succession, height, latest } = this.#context.certificates
    if (this.#log.set === succession!.current && this.#log.height === height) return
    this.#previous = this.#log.isFor(latest!) ? this.#log : null
    this.#log = new VoteLog(succession!.current, height)
    this.#noteHeard(latest!)
  }

  #noteHeard(vote: SignedVote): void {
    for (const key of vote.signatures.keys()) this.#heardMs.set(key, this.#context.tasks.nowMs)
    this.#hooks.onHeard(vote)
  }

  /** Whether a notary has voted lately. In a stall the others have nothing more to sign, so only keeping up counts. */
  isVoting(key: string, nowMs: number): boolean {
    const { clock, certificates } = this.#context
    const isRecent = (this.#heardMs.get(key) ?? -Infinity) >= nowMs - defaultMaxAgeMs(clock.epochMs)
    return this.#log.hasKeptUp(key) || (isRecent && certificates.finality(nowMs) !== 'stalled')
  }

  /** For a peer that asks. The most signed come first, so that a dishonest notary's cannot crowd them out. */
  get notes(): string[] {
    const { votes } = this.#log
    return votes
      .sort((a, b) => b.signatures.size - a.signatures.size)
      .slice(0, MAX_NOTES.votes)
      .map(noteOf)
  }

  #logOf(vote: SignedVote): VoteLog | undefined {
    if (vote.network !== this.#context.certificates.succession!.network) return undefined
    return [this.#log, this.#previous].find((log) => log?.isFor(vote)) ?? undefined
  }

  /** The vote with only its new signatures, or null if it has none. It throws if one is forged. */
  #check(given: SignedVote): SignedVote | null {
    const log = this.#logOf(given)
    const vote = log?.news(given)
    if (!vote?.signatures.size) return null
    // The note is relayed as it came, and the next peer may not know the signatures that we do.
    checkVoteSignatures(signedIn(log!.set, given), this.#context.checks.isSignedBy)
    return vote
  }

  /** Adds a vote whose signatures are true, and returns it with all that it now has, if it is kept. */
  add(vote: SignedVote): SignedVote | null {
    const { tasks, chain, certificates } = this.#context
    const log = this.#logOf(vote)
    if (!log) return null
    for (const [key, other] of log.conflictsWith(vote)) {
      if (this.doubles.has(key)) continue
      const ofKey = (each: SignedVote): SignedVote => signedOnlyBy(each, (signer) => signer === key)
      this.doubles.set(key, [ofKey(other), ofKey(vote)])
      tasks.notice({ kind: 'double-vote', key, votes: this.doubles.get(key)! })
    }
    const merged = log.add(vote, ({ decision }) => holdsAnchor(chain.view, decision.anchor))
    if (log !== this.#log) return merged
    certificates.prevoted = log.polkas.map(({ decision }) => decision.anchor)
    // Lines 49 to 51
    if (merged && isQuorum(log.set, merged) && certificates.hear(merged)) this.#turnHeight()
    return merged
  }

  #take(vote: SignedVote): SignedVote | null {
    this.#noteHeard(vote)
    return this.add(vote)
  }

  publish(vote: SignedVote): void {
    this.#context.tasks.emit({ kind: 'publish', topic: 'vote', bytes: utf8(noteOf(vote)) })
  }

  /** A gossiped note. A proposal is relayed only once we can supply its chain. */
  *offer(ref: Ref, bytes: Bytes, from: PeerId): Task {
    const { tasks, peers, chain, certificates, checks } = this.#context
    const sender = peers.get(from)
    const taken = attempt((): SignedVote | Verdict => {
      const given = checks.readVote(textOf(bytes))
      if (certificates.hear(given)) {
        this.#turnHeight()
        return given
      }
      const vote = this.#check(given)
      const kept = vote && this.#take(vote)
      const isAhead = (given.decision?.anchor.epoch ?? -1) > certificates.latestEpoch && !this.#logOf(given)
      if (sender && (isAhead || (vote && !kept))) this.#hooks.enquire(sender)
      return kept ?? ignore(this.#logOf(given) ? 'VOTE_KNOWN' : 'OTHER_HEIGHT')
    })
    if (taken instanceof Refusal) {
      tasks.giveVerdict(ref, { verdict: 'reject', code: taken.code, message: taken.message })
      return peers.charge(from, COST.lie, `it sent an invalid vote: ${taken.message}`)
    }
    if ('verdict' in taken) {
      if (chain.isCurrent(tasks.nowMs)) peers.charge(from, COST.uselessVote, 'it floods votes of no use')
      return tasks.giveVerdict(ref, taken)
    }
    this.waiting++
    const isBacked = yield* this.#back(taken, sender)
    this.waiting--
    tasks.giveVerdict(ref, isBacked ? { verdict: 'accept' } : ignore('UNDECIDED'))
  }

  /** Fetches the chain that a proposal names. Any other vote needs none. */
  *#back({ phase, decision }: SignedVote, sender: RemotePeer | undefined): Task<boolean> {
    return phase !== 'proposal' || (yield* this.#branches.obtain(decision!.anchor, sender))
  }

  *#passOn(vote: SignedVote, sender: RemotePeer): Task {
    if (yield* this.#back(vote, sender)) this.publish(vote)
  }

  /** Notes that a peer gave when it was asked. Those that are news were lost by gossip, so they go out again. */
  pulled(peer: RemotePeer, given: SignedVote[]): void {
    this.#turnHeight()
    // We may be many rounds behind, and it takes several votes together to show that.
    for (const vote of given.flatMap((each) => this.#check(each) ?? [])) this.#logOf(vote)!.reach(vote)
    for (const each of given) {
      const vote = this.#check(each)
      const kept = vote && this.#take(vote)
      if (kept) this.#context.tasks.spawn(this.#passOn(kept, peer))
    }
  }

  /** `isReady`: the node has compared chains with its peers, and so has heard what they know. */
  step(isReady: boolean): void {
    const { tasks, clock, certificates } = this.#context
    this.#turnHeight()
    tasks.wakeAt(certificates.stallsAtMs)
    const isStalled = certificates.finality(tasks.nowMs) === 'stalled'
    // Notaries that restart together have an old certificate, and are given time to make a new one.
    if (isReady) this.#quietUntilMs ??= tasks.nowMs + defaultMaxAgeMs(clock.epochMs)
    if (tasks.nowMs < (this.#quietUntilMs ?? Infinity) || isStalled === this.#isStalled) return
    this.#isStalled = isStalled
    tasks.notice({ kind: 'finality', isStalled })
  }
}

// Ruling J12: what the notaries have certified, and what that means for the chain that a peer follows.
import { toHex } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { type ChainView, hasPassed, holdsAnchor } from '../../protocol/chain-view.ts'
import { decodeCheckpoint } from '../../protocol/checkpoint.ts'
import { type Clock, defaultMaxAgeMs } from '../../protocol/clock.ts'
import { type Anchor, matchesAnchor } from '../../protocol/epoch.ts'
import { type Holding, MAX_NOTES } from '../../protocol/exchanges.ts'
import type { Notaries } from '../../protocol/notaries/set.ts'
import { epochOf, Succession } from '../../protocol/notaries/succession.ts'
import {
  type Certificate,
  isQuorum,
  type isSignedBy,
  readVote,
  type SignedVote,
  signedIn,
} from '../../protocol/notaries/vote.ts'
import type { ProvedEpoch } from '../../protocol/proved-epoch.ts'
import type { Fork, Notarised } from '../fork-choice.ts'
import type { Tasks } from '../tasks.ts'

/** Certificates whose chain we have yet to fetch. The oldest always stays, so that a long download has a fixed goal. */
const MAX_PENDING = 8

export interface NotariesSetup {
  network: string
  /** As the network file names them. */
  first: Notaries
  /** The stored handovers, oldest first, and then the latest certificate. */
  notes: readonly string[]
}

export interface StoredCertificates {
  /** The last one before an epoch, and the first that covers it. */
  around(epoch: number): { before?: string; covering?: string }
}

interface Tools {
  tasks: Tasks
  clock: Clock
  isSignedBy: typeof isSignedBy
}

const anchorOf = ({ decision }: Certificate): Anchor => decision.anchor

/** A peer has one of these on an open network too. There it knows no certificate, and rules on nothing. */
export class Certificates implements Notarised {
  /** Null on an open network. */
  readonly succession: Succession | null
  /** The latest certificate whose anchor our chain holds. */
  final: Certificate | null = null
  /** Later ones, oldest first. Until we hold one of their anchors, we are behind or on a dead fork. */
  pending: Certificate[] = []
  /** The anchors that a quorum has prevoted for at the height in progress, those of later rounds first. */
  prevoted: readonly Anchor[] = []
  readonly #tools: Tools
  readonly #chain: ChainView
  /** The last epoch that notaries from before the network file's have fixed, or -1. */
  #inheritedEpoch = -1
  #savedEpoch = -1
  #hasSeenConflict = false

  constructor(tools: Tools, chain: ChainView, setup: NotariesSetup | null) {
    this.#tools = tools
    this.#chain = chain
    this.succession = setup && new Succession(setup.network, setup.first)
    for (const note of setup?.notes ?? []) this.#load(readVote(note) as Certificate)
  }

  #load(stored: Certificate): void {
    const succession = this.succession!
    const [epoch, isHeld] = [epochOf(stored), hasPassed(this.#chain, anchorOf(stored))]
    this.#savedEpoch = epoch
    if (epoch < this.from) {
      if (isHeld) this.#inheritedEpoch = epoch
      return
    }
    if (!succession.setOf(stored)) {
      const problem = `epoch ${epoch} was certified by other notaries than the network file names`
      const cure = 'use the earlier file, and change the notaries with "joindag notary hand-over"'
      const light = 'a light client can instead delete the "heads" file in its --data-dir'
      throw new Refusal('WRONG_NETWORK', `${problem}; ${cure}; ${light}`)
    }
    succession.follow(stored)
    if (isHeld) this.final = stored
    this.pending = isHeld ? [] : [stored]
  }

  get from(): number {
    return this.succession?.first.from ?? Infinity
  }

  get finalEpoch(): number {
    return this.final ? epochOf(this.final) : this.#inheritedEpoch
  }

  get latest(): Certificate | null {
    return this.pending.at(-1) ?? this.final
  }

  /** Before the first certificate, the epoch before the notaries' first. */
  get latestEpoch(): number {
    return this.latest ? epochOf(this.latest) : this.from - 1
  }

  /** The height that the current set is deciding. */
  get height(): number {
    const { latest } = this
    return latest && !latest.decision.next ? latest.height + 1 : 0
  }

  /** When finality counts as stalled, if no other certificate comes. */
  get stallsAtMs(): number {
    const { clock } = this.#tools
    return clock.dueAtMs(this.latestEpoch) + defaultMaxAgeMs(clock.epochMs)
  }

  /** A network is open until the clock reaches its notaries' first epoch. */
  finality(nowMs: number): 'open' | 'live' | 'stalled' {
    if (!this.latest && Math.max(0, this.#tools.clock.epochAt(nowMs)) < this.from) return 'open'
    return nowMs >= this.stallsAtMs ? 'stalled' : 'live'
  }

  lagsBehind({ certified = -1 }: Holding): boolean {
    return certified > this.latestEpoch
  }

  /** Takes a note if it is a new certificate, and says whether it was. It throws if a signature is forged. */
  hear(vote: SignedVote): boolean {
    const succession = this.succession!
    const set = succession.setOf(vote)
    if (!set || vote.phase !== 'precommit' || !isQuorum(set, signedIn(set, vote))) return false
    const { anchor } = vote.decision!
    if (set !== succession.setAt(anchor.epoch)) return false
    const isNew = anchor.epoch > this.latestEpoch
    const isInConflict =
      anchor.epoch <= this.finalEpoch && this.#chain.entry(anchor.epoch) && !holdsAnchor(this.#chain, anchor)
    if (!isNew && (!isInConflict || this.#hasSeenConflict)) return false

    const certificate = succession.verify(vote, this.#tools.isSignedBy)
    if (isInConflict) {
      this.#hasSeenConflict = true
      this.#tools.tasks.notice({ kind: 'broken-quorum', certificate })
      return false
    }
    succession.follow(certificate)
    this.prevoted = []
    if (this.pending.push(certificate) > MAX_PENDING) this.pending.splice(1, 1)
    return true
  }

  /**
   * Makes final each certificate whose anchor the chain now holds. Call it only while no change of the chain is on
   * its way to the store. `taken` were stored just now: a light client may keep only some of them.
   */
  review(taken: readonly ProvedEpoch[] = []): void {
    if (this.pending.length === 0) return
    const isReached = (anchor: Anchor): boolean =>
      hasPassed(this.#chain, anchor) || taken.some((proved) => matchesAnchor(proved, anchor))
    const reached = this.pending.splice(0, this.pending.map(anchorOf).findLastIndex(isReached) + 1)
    if (reached.length === 0) return
    this.final = reached.at(-1)!
    this.#save(reached)
    for (const certificate of reached) this.#tools.tasks.notice({ kind: 'certified', certificate })
  }

  #save(certificates: Certificate[]): void {
    const all = new Set([...this.succession!.pathTo(certificates.at(-1)!, this.#savedEpoch), ...certificates])
    const unsaved = [...all].filter((each) => epochOf(each) > this.#savedEpoch)
    if (unsaved.length === 0) return
    this.#savedEpoch = epochOf(certificates.at(-1)!)
    this.#tools.tasks.call('saveCertificates', {
      certificates: unsaved.sort((a, b) => epochOf(a) - epochOf(b)),
    })
  }

  /** Chooses a pending certificate as the start of a chain. It is stored now, so that a snapshot can resume. */
  startFrom(certificate: Certificate): Anchor {
    this.pending = this.pending.slice(this.pending.indexOf(certificate))
    this.#save([certificate])
    return anchorOf(certificate)
  }

  /** The first certificate that covers an epoch, among those whose own epochs we still hold. */
  covering(epoch: number, stored: StoredCertificates): Certificate | null {
    const wanted = Math.max(epoch, this.from, this.#chain.oldest)
    if (!this.final || wanted > this.finalEpoch) return null
    const note = stored.around(wanted).covering
    // The latest one may still be on its way to the disk.
    return note ? (readVote(note) as Certificate) : this.final
  }

  /** What a peer lacks whose latest certificate is of epoch `after`. We offer only what our chain can back. */
  after(after: number): Certificate[] {
    const { final, succession } = this
    return final && epochOf(final) > after
      ? succession!.pathTo(final, after).slice(0, MAX_NOTES.certificates)
      : []
  }

  /**
   * The anchors that we should switch to, best first. A quorum's prevotes count too: some notary may be locked on
   * them, and then its chain must stay on disk, and reach the others, until the height is decided.
   */
  get goals(): Anchor[] {
    if (this.pending.length > 0) return this.pending.map(anchorOf).reverse()
    const held = this.prevoted.findIndex((anchor) => holdsAnchor(this.#chain, anchor))
    return this.prevoted.slice(0, held < 0 ? undefined : held)
  }

  goalsIn(epochs: readonly ProvedEpoch[]): Anchor[] {
    return this.goals.filter((goal) => epochs.some((proved) => matchesAnchor(proved, goal)))
  }

  rule({ forkEpoch, goals }: Fork): boolean | null {
    if (forkEpoch <= this.finalEpoch) return false
    if (this.goals.some((goal) => goals.some((passed) => matchesAnchor(passed, goal)))) return true
    const kept = this.prevoted.find((anchor) => holdsAnchor(this.#chain, anchor))
    return this.pending.length > 0 || forkEpoch <= (kept?.epoch ?? -1) ? false : null
  }

  /** Whether a certificate names another anchor for one of these epochs. */
  ruleOut(epochs: readonly ProvedEpoch[]): boolean {
    return this.pending
      .map(anchorOf)
      .some((anchor) =>
        epochs.some((proved) => proved.epoch === anchor.epoch && !matchesAnchor(proved, anchor)),
      )
  }

  /**
   * Whether peers take this key's checkpoint for an epoch. A set that has handed over goes on building until the
   * next has made its first certificate, since some of its checkpoints are already on their way.
   */
  mayBuild(key: string, epoch: number): boolean {
    const set = this.succession?.setAt(epoch)
    if (!set || set.has(key)) return true
    const isNew = set === this.succession!.current && this.latest?.decision.next
    return !!isNew && this.succession!.setAt(set.from - 1)!.has(key)
  }

  isFollowed({ epoch, checkpoint }: ProvedEpoch): boolean {
    return epoch < this.from || this.mayBuild(toHex(decodeCheckpoint(checkpoint).publicKey), epoch)
  }

  /** Whether a chain may end with this epoch. */
  vouchesFor(proved: ProvedEpoch): boolean {
    return this.isFollowed(proved) || this.goalsIn([proved]).length > 0
  }
}

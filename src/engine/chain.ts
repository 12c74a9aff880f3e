import { type Bytes, equal } from '../core/bytes.ts'
import type { ChainEntry, ChainView } from '../protocol/chain-view.ts'
import type { Clock } from '../protocol/clock.ts'
import { type Anchor, GENESIS, matchesAnchor, type OpenEpoch, openAfter } from '../protocol/epoch.ts'
import type { ProvedEpoch } from '../protocol/proved-epoch.ts'
import { compareScores } from '../protocol/score.ts'
import type { Rival } from './effects.ts'
import { type BufferedWork, type Fork, ForkChoice, type ForkPolicy } from './fork-choice.ts'
import type { Certificates } from './notaries/certificates.ts'
import type { Rivals } from './rivals.ts'
import { type Future, isRunning, type Task, type Tasks } from './tasks.ts'

/**
 * `held`: we have these epochs already. `kept`: ours is the better chain. `final`: theirs is, but it would undo
 * a final epoch. `orphaned`: we do not hold their parent. `unsigned`: no notary stands behind them.
 */
export type Outcome = 'adopted' | 'held' | 'kept' | 'final' | 'orphaned' | 'unsigned'

/** Later epochs of an offered chain that were verified too, and were too large to keep. */
export interface Beyond extends Pick<Fork, 'work' | 'passesAnchor' | 'goals'> {
  /** A notary stands behind one of them, and so behind all before it. */
  isVouchedFor: boolean
}

export const NOTHING_BEYOND: Beyond = { work: 0n, passesAnchor: false, goals: [], isVouchedFor: false }

/** `epochs` now end the chain. There are none if it has been rewound, or has started anew from an anchor. */
type Listener = (fromEpoch: number, undone: number, epochs: readonly ProvedEpoch[]) => void

/** The one gate through which the held chain changes: gossip, sync and the builder all come here. */
export class Chain {
  readonly view: ChainView
  readonly policy: ForkPolicy
  readonly choice: ForkChoice
  head: ChainEntry | null
  open: OpenEpoch
  /** The bytes of the checkpoint that was adopted last. */
  lastAdopted: Bytes | null = null
  /** The store's latest change. The next waits for it, whether it adopts or prunes. */
  writing: Future<unknown> | undefined
  /** Set once a snapshot has begun. No epoch may enter the empty store until that is complete. */
  awaitsSnapshot = false
  readonly #tasks: Tasks
  readonly #clock: Clock
  readonly #rivals: Rivals
  readonly #certificates: Certificates
  readonly #listeners: Listener[] = []

  constructor(
    {
      tasks,
      clock,
      rivals,
      certificates,
    }: { tasks: Tasks; clock: Clock; rivals: Rivals; certificates: Certificates },
    view: ChainView,
    policy: ForkPolicy,
    bufferedWork: BufferedWork,
  ) {
    this.#tasks = tasks
    this.#clock = clock
    this.view = view
    this.policy = policy
    this.choice = new ForkChoice(view, clock, policy, bufferedWork, certificates)
    this.#certificates = certificates
    this.#rivals = rivals
    this.head = view.head
    this.open = openAfter(view.head)
  }

  /** `listener` hears of the first epoch that changed, whenever the open epoch does. */
  onMove(listener: Listener): void {
    this.#listeners.push(listener)
  }

  /** What a checkpoint for `epoch` builds on in our chain, if we hold that. */
  openAt(epoch: number): OpenEpoch | undefined {
    if (epoch === this.open.epoch) return this.open
    if (epoch === 0) return this.view.oldest === 0 ? GENESIS : undefined
    const parent = this.view.entry(epoch - 1)
    return parent && openAfter(parent)
  }

  /** Whether the store already shows a change whose `done` event has yet to reach us. */
  get isChanging(): boolean {
    return this.view.head !== this.head
  }

  /** Whether our chain holds the parent that `open` names. */
  buildsOn({ epoch, prevTranscript }: Pick<OpenEpoch, 'epoch' | 'prevTranscript'>): boolean {
    const ours = this.openAt(epoch)
    return ours !== undefined && equal(ours.prevTranscript, prevTranscript)
  }

  holds({ epoch, transcript }: { epoch: number; transcript: Bytes }): boolean {
    const held = this.view.entry(epoch)
    return held !== undefined && equal(held.transcript, transcript)
  }

  /** Whether the head is the clock's, give or take the epoch in progress and the one before. */
  isCurrent(nowMs: number): boolean {
    return this.open.epoch >= this.#clock.epochAt(nowMs) - 1
  }

  /** The better chains that `adopt` has refused, since they would undo final epochs. */
  get rivals(): Rival[] {
    return this.#rivals.all
  }

  passesAnchor(epochs: readonly ProvedEpoch[]): boolean {
    const { anchor } = this.policy
    return anchor !== null && epochs.some((proved) => matchesAnchor(proved, anchor))
  }

  /** How many of these epochs may be taken: those up to the last that a notary stands behind (J12). */
  vouchedCount(epochs: readonly ProvedEpoch[], beyond: Beyond): number {
    if (beyond.isVouchedFor) return epochs.length
    return epochs.findLastIndex((proved) => this.#certificates.vouchesFor(proved)) + 1
  }

  *#inTurn<T>(change: Task<T>): Task<T> {
    while (isRunning(this.writing)) yield* this.writing!
    const writing = this.#tasks.spawn(change)
    this.writing = writing
    return yield* writing
  }

  /** Takes consecutive verified epochs if they extend our chain or beat it. */
  adopt(offered: ProvedEpoch[], beyond = NOTHING_BEYOND): Task<Outcome> {
    return this.#inTurn(this.#adopt(offered, beyond))
  }

  /** Gives up the held chain, and starts anew from an anchor. Only a light client can, since it keeps no state. */
  restartAt(anchor: Anchor): Task {
    return this.#inTurn(this.#restartAt(anchor))
  }

  /** Undoes the epochs from `fromEpoch` on, which the clock has yet to reach. */
  rewind(fromEpoch: number): Task {
    return this.#inTurn(this.#rewind(fromEpoch))
  }

  *#rewind(fromEpoch: number): Task {
    const undone = this.open.epoch - fromEpoch
    if (undone <= 0 || fromEpoch <= this.#certificates.finalEpoch || fromEpoch <= this.view.oldest) return
    yield* this.#tasks.call('rewind', { fromEpoch })
    this.#catchUpWithStore()
    this.lastAdopted = null
    this.#rivals.forgetFrom(fromEpoch)
    this.#tasks.notice({ kind: 'rewound', fromEpoch, undone })
    for (const listener of this.#listeners) listener(fromEpoch, undone, [])
  }

  *#restartAt(anchor: Anchor): Task {
    const [oldest, undone] = [this.view.oldest, this.open.epoch - this.view.oldest]
    yield* this.#tasks.call('restart', { anchor })
    this.#catchUpWithStore()
    this.#certificates.review()
    for (const listener of this.#listeners) listener(oldest, undone, [])
  }

  *#adopt(offered: ProvedEpoch[], beyond: Beyond): Task<Outcome> {
    const certificates = this.#certificates
    if (this.awaitsSnapshot && !this.head) return 'orphaned'
    certificates.review()
    let outcome: Outcome = 'held'
    let shared = 0
    for (const proved of offered) {
      const held = this.view.entry(proved.epoch)
      if (!held || !equal(held.transcript, proved.transcript)) break
      shared++
      if (
        compareScores(proved.score, held.score) <= 0 ||
        !this.choice.isRecent(held.epoch, this.#tasks.nowMs) ||
        !certificates.isFollowed(proved)
      )
        continue
      yield* this.#tasks.call('replace', { epoch: proved })
      this.head = this.view.head
      this.lastAdopted = proved.checkpoint
      this.#tasks.notice({ kind: 'replaced', entry: this.view.entry(proved.epoch)! })
      outcome = 'adopted'
    }

    if (shared === offered.length) return outcome
    const epochs = offered.slice(shared, this.vouchedCount(offered, beyond))
    const [first] = epochs
    if (!first) return 'unsigned'
    if (!this.buildsOn(first)) return 'orphaned'
    const passesAnchor = beyond.passesAnchor || this.passesAnchor(epochs)
    if (epochs.some(({ epoch }) => epoch === this.policy.anchor?.epoch) && !passesAnchor) return 'kept'
    if (certificates.ruleOut(epochs)) return 'kept'

    const undone = this.open.epoch - first.epoch
    if (undone > 0) {
      const work = epochs.reduce((sum, proved) => sum + proved.work, beyond.work)
      const goals = [...beyond.goals, ...certificates.goalsIn(epochs)]
      const fork = { forkEpoch: first.epoch, score: first.score, work, passesAnchor, goals }
      if (!this.choice.prefers(fork, this.#tasks.nowMs)) return 'kept'
      const isFinal = !certificates.rule(fork) && this.choice.isFinal(first.epoch, this.#tasks.nowMs)
      if (isFinal && !this.#rivals.isApproved(first.transcript)) {
        this.#rivals.report(first.transcript, fork)
        return 'final'
      }
    }
    const passings = undone > 0 ? this.choice.passingsBefore(first.epoch) : []
    yield* this.#tasks.call('commit', { epochs, passings })
    if (undone > 0) this.#rivals.forgetFrom(first.epoch)
    this.moved(epochs, undone)
    return 'adopted'
  }

  #catchUpWithStore(): void {
    this.head = this.view.head
    this.open = openAfter(this.head)
  }

  /** Takes note that the store now ends with `epochs`. */
  moved(epochs: ProvedEpoch[], undone: number): void {
    this.#catchUpWithStore()
    this.lastAdopted = epochs.at(-1)!.checkpoint
    this.#tasks.notice({ kind: 'advanced', head: this.head!, epochs, undone })
    this.#certificates.review(epochs)
    for (const listener of this.#listeners) listener(epochs[0]!.epoch, undone, epochs)
  }
}

import { type Bytes, equal } from '../core/bytes.ts'
import type { ChainEntry, ChainView } from '../protocol/chain-view.ts'
import type { Clock } from '../protocol/clock.ts'
import { GENESIS, type OpenEpoch, openAfter } from '../protocol/epoch.ts'
import type { ProvedEpoch } from '../protocol/proved-epoch.ts'
import { compareScores } from '../protocol/score.ts'
import type { Rival } from './effects.ts'
import { type BufferedWork, type Fork, ForkChoice, type ForkPolicy, matchesAnchor } from './fork-choice.ts'
import type { Rivals } from './rivals.ts'
import { type Future, isRunning, type Task, type Tasks } from './tasks.ts'

/**
 * `held`: we have these epochs already. `kept`: ours is the better chain. `final`: theirs is, but it would undo
 * a final epoch. `orphaned`: we do not hold their parent.
 */
export type Outcome = 'adopted' | 'held' | 'kept' | 'final' | 'orphaned'

/** Later epochs of an offered chain that were verified too, and were too large to keep. */
export type Beyond = Pick<Fork, 'work' | 'passesAnchor'>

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
  readonly #tasks: Tasks
  readonly #clock: Clock
  readonly #rivals: Rivals
  readonly #listeners: ((fromEpoch: number, undone: number) => void)[] = []

  constructor(
    { tasks, clock, rivals }: { tasks: Tasks; clock: Clock; rivals: Rivals },
    view: ChainView,
    policy: ForkPolicy,
    bufferedWork: BufferedWork,
  ) {
    this.#tasks = tasks
    this.#clock = clock
    this.view = view
    this.policy = policy
    this.choice = new ForkChoice(view, clock, policy, bufferedWork)
    this.#rivals = rivals
    this.head = view.head
    this.open = openAfter(view.head)
  }

  /** `listener` hears of the first epoch that changed, whenever the open epoch does. */
  onMove(listener: (fromEpoch: number, undone: number) => void): void {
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

  /** Takes consecutive verified epochs if they extend our chain or beat it. */
  *adopt(offered: ProvedEpoch[], beyond: Beyond = { work: 0n, passesAnchor: false }): Task<Outcome> {
    while (isRunning(this.writing)) yield* this.writing!
    const writing = this.#tasks.spawn(this.#adopt(offered, beyond))
    this.writing = writing
    return yield* writing
  }

  *#adopt(offered: ProvedEpoch[], beyond: Beyond): Task<Outcome> {
    let outcome: Outcome = 'held'
    let shared = 0
    for (const proved of offered) {
      const held = this.view.entry(proved.epoch)
      if (!held || !equal(held.transcript, proved.transcript)) break
      shared++
      if (
        compareScores(proved.score, held.score) <= 0 ||
        !this.choice.isRecent(held.epoch, this.#tasks.nowMs)
      )
        continue
      yield* this.#tasks.call('replace', { epoch: proved })
      this.head = this.view.head
      this.lastAdopted = proved.checkpoint
      this.#tasks.notice({ kind: 'replaced', entry: this.view.entry(proved.epoch)! })
      outcome = 'adopted'
    }

    const epochs = offered.slice(shared)
    const [first] = epochs
    if (!first) return outcome
    if (!this.buildsOn(first)) return 'orphaned'
    const passesAnchor = beyond.passesAnchor || this.passesAnchor(epochs)
    if (epochs.some(({ epoch }) => epoch === this.policy.anchor?.epoch) && !passesAnchor) return 'kept'

    const undone = this.open.epoch - first.epoch
    if (undone > 0) {
      const work = epochs.reduce((sum, proved) => sum + proved.work, beyond.work)
      const fork = { forkEpoch: first.epoch, score: first.score, work, passesAnchor }
      if (!this.choice.prefers(fork, this.#tasks.nowMs)) return 'kept'
      const isFinal = this.choice.isFinal(first.epoch, this.#tasks.nowMs)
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

  /** Takes note that the store now ends with `epochs`. */
  moved(epochs: ProvedEpoch[], undone: number): void {
    this.head = this.view.head
    this.open = openAfter(this.head)
    this.lastAdopted = epochs.at(-1)!.checkpoint
    this.#tasks.notice({ kind: 'advanced', head: this.head!, epochs, undone })
    for (const listener of this.#listeners) listener(epochs[0]!.epoch, undone)
  }
}

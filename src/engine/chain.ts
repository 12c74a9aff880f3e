import { type Bytes, equal, toHex } from '../core/bytes.ts'
import { RecentMap } from '../core/recent-map.ts'
import { firstWhere } from '../core/search.ts'
import type { ChainEntry, ChainView } from '../protocol/chain-view.ts'
import type { Clock } from '../protocol/clock.ts'
import { GENESIS, type OpenEpoch, openAfter } from '../protocol/epoch.ts'
import type { ProvedEpoch } from '../protocol/proved-epoch.ts'
import { compareScores } from '../protocol/score.ts'
import type { Rival } from './effects.ts'
import { type Fork, ForkChoice, type ForkPolicy, matchesAnchor } from './fork-choice.ts'
import { type Future, isRunning, type Task, type Tasks } from './tasks.ts'

export interface ChainPolicy extends ForkPolicy {
  /** How many of the latest epochs to keep. Infinity is archive mode. */
  retainEpochs: number
}

/** `kept`: ours is the better chain, or has these epochs already. `orphaned`: we do not hold their parent. */
export type Outcome = 'adopted' | 'kept' | 'final' | 'orphaned'

const MAX_RIVALS = 8
/** The operator's command to switch lapses if the rival has not been fetched by then. */
const APPROVAL_MS = 3_600_000
/** A rival that no peer has shown for this long, or for 20 epochs if that is longer, is no longer reported. */
const RIVAL_MEMORY_MS = 60_000

/** The one gate through which the held chain changes: gossip, sync and the builder all come here. */
export class Chain {
  readonly view: ChainView
  readonly policy: ChainPolicy
  readonly choice: ForkChoice
  head: ChainEntry | null
  open: OpenEpoch
  /** The bytes of the checkpoint that was adopted last. */
  lastAdopted: Bytes | null = null
  readonly #tasks: Tasks
  readonly #clock: Clock
  readonly #listeners: ((fromEpoch: number, undone: number) => void)[] = []
  readonly #rivals = new RecentMap<string, Rival>(MAX_RIVALS)
  #approved: { transcript: Bytes; untilMs: number } | null = null
  #writing: Future<unknown> | undefined

  constructor(tasks: Tasks, clock: Clock, view: ChainView, policy: ChainPolicy) {
    this.#tasks = tasks
    this.#clock = clock
    this.view = view
    this.policy = policy
    this.choice = new ForkChoice(view, clock, policy)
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

  /** Whether the head is the clock's, give or take the epoch in progress and the one before. */
  isCurrent(nowMs: number): boolean {
    return this.open.epoch >= this.#clock.epochAt(nowMs) - 1
  }

  get rivals(): Rival[] {
    const sinceMs = this.#tasks.nowMs - Math.max(RIVAL_MEMORY_MS, 20 * this.#clock.epochMs)
    return [...this.#rivals.values()].filter((rival) => rival.seenMs >= sinceMs)
  }

  approve(transcript: Bytes): void {
    this.#approved = { transcript, untilMs: this.#tasks.nowMs + APPROVAL_MS }
  }

  isApproved(transcript: Bytes): boolean {
    return (
      this.#approved !== null &&
      this.#tasks.nowMs < this.#approved.untilMs &&
      equal(this.#approved.transcript, transcript)
    )
  }

  /** Whether this rival was verified and reported before, and still waits for the operator. */
  sawRivalAgain(transcript: Bytes): boolean {
    const rival = this.#rivals.get(toHex(transcript))
    if (!rival || this.isApproved(transcript) || !this.choice.isFinal(rival.forkEpoch, this.#tasks.nowMs))
      return false
    rival.seenMs = this.#tasks.nowMs
    return true
  }

  /** The rival is no longer the better chain. If it becomes so again, that needs a new command. */
  dismiss(transcript: Bytes): void {
    if (!this.isApproved(transcript)) return
    this.#approved = null
    this.#rivals.delete(toHex(transcript))
  }

  passesAnchor(epochs: readonly ProvedEpoch[]): boolean {
    const { anchor } = this.policy
    return anchor !== null && epochs.some((proved) => matchesAnchor(proved, anchor))
  }

  /**
   * Takes consecutive verified epochs if they extend our chain or beat it. `beyond` speaks for later epochs
   * of the same chain that were verified too, and were too large to keep.
   */
  *adopt(offered: ProvedEpoch[], beyond = { work: 0n, passesAnchor: false }): Task<Outcome> {
    while (isRunning(this.#writing)) yield* this.#writing!
    const writing = this.#tasks.spawn(this.#adopt(offered, beyond))
    this.#writing = writing
    return yield* writing
  }

  *#adopt(offered: ProvedEpoch[], beyond: Pick<Fork, 'work' | 'passesAnchor'>): Task<Outcome> {
    let outcome: Outcome = 'kept'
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
    const parent = this.openAt(first.epoch)
    if (!parent || !equal(parent.prevTranscript, first.prevTranscript)) return 'orphaned'
    const passesAnchor = beyond.passesAnchor || this.passesAnchor(epochs)
    if (epochs.some(({ epoch }) => epoch === this.policy.anchor?.epoch) && !passesAnchor) return 'kept'

    const undone = this.open.epoch - first.epoch
    if (undone > 0) {
      const work = epochs.reduce((sum, proved) => sum + proved.work, beyond.work)
      const fork = { forkEpoch: first.epoch, score: first.score, work, passesAnchor }
      if (!this.choice.prefers(fork, this.#tasks.nowMs)) return 'kept'
      if (this.choice.isFinal(first.epoch, this.#tasks.nowMs) && !this.isApproved(first.transcript)) {
        return this.#report({
          forkEpoch: first.epoch,
          transcript: first.transcript,
          seenMs: this.#tasks.nowMs,
        })
      }
      if (this.isApproved(first.transcript)) this.#approved = null
      for (const [name, rival] of this.#rivals) if (rival.forkEpoch >= first.epoch) this.#rivals.delete(name)
    }
    yield* this.#tasks.call('commit', { epochs })
    this.moved(epochs, undone)
    return 'adopted'
  }

  #report(rival: Rival): Outcome {
    const name = toHex(rival.transcript)
    if (!this.#rivals.has(name)) this.#tasks.notice({ kind: 'final-rival', rival })
    this.#rivals.set(name, rival)
    return 'final'
  }

  /** Takes note that the store now ends with `epochs`. */
  moved(epochs: ProvedEpoch[], undone: number): void {
    this.head = this.view.head
    this.open = openAfter(this.head)
    this.lastAdopted = epochs.at(-1)!.checkpoint
    this.#tasks.notice({ kind: 'advanced', head: this.head!, epochs, undone })
    for (const listener of this.#listeners) listener(epochs[0]!.epoch, undone)
  }

  /** Prunes what is past retention, but never an epoch that fork choice may still need as a parent. */
  step(): void {
    const { oldest } = this.view
    const limit = this.open.epoch - this.policy.retainEpochs
    if (limit <= oldest || isRunning(this.#writing) || !this.choice.isAnchored) return
    const { nowMs } = this.#tasks
    const hasFinality = this.policy.finalityMs !== Infinity
    const mayChange = (epoch: number): boolean =>
      hasFinality
        ? !this.choice.hasHeldLongEnough(epoch, nowMs)
        : this.policy.reorgWindow !== Infinity && this.choice.isRecent(epoch, nowMs)
    if (mayChange(oldest + 1)) return
    this.#writing = this.#tasks.call('prune', {
      keepFrom: firstWhere(oldest + 1, limit, (epoch) => mayChange(epoch + 1)),
    })
  }
}

import { type Bytes, toHex } from '../core/bytes.ts'
import { RecentMap } from '../runtime/recent-map.ts'
import type { Rival } from './effects.ts'
import type { Fork } from './fork-choice.ts'
import type { Tasks } from './tasks.ts'

const MAX_RIVALS = 8
/** The operator's command to switch lapses if the rival has not been fetched by then. */
const APPROVAL_MS = 3_600_000
/** A rival that no peer has shown for this long, or for this many epochs if that is longer, is forgotten. */
const MEMORY = { ms: 60_000, epochs: 20 }

interface Known {
  rival: Rival
  /** The most that we have verified of it. */
  fork: Fork
  approvedUntilMs: number
}

/**
 * The chains that would win, were the epochs that they undo not final, and the operator's commands to follow
 * them. No peer can take a rival off this list or cancel a command: both end only with time, or with a switch.
 */
export class Rivals {
  readonly #tasks: Tasks
  readonly #memoryMs: number
  readonly #known = new RecentMap<string, Known>(MAX_RIVALS)

  constructor(tasks: Tasks, epochMs: number) {
    this.#tasks = tasks
    this.#memoryMs = Math.max(MEMORY.ms, MEMORY.epochs * epochMs)
  }

  #isRemembered({ rival }: Known): boolean {
    return rival.seenMs >= this.#tasks.nowMs - this.#memoryMs
  }

  #find(transcript: Bytes): Known | undefined {
    const known = this.#known.get(toHex(transcript))
    return known && this.#isRemembered(known) ? known : undefined
  }

  get all(): Rival[] {
    return [...this.#known.values()].filter((known) => this.#isRemembered(known)).map(({ rival }) => rival)
  }

  /** `fork` must have been verified. */
  report(transcript: Bytes, fork: Fork): void {
    const known = this.#find(transcript)
    if (known) {
      known.rival.seenMs = this.#tasks.nowMs
      if (fork.work > known.fork.work) known.fork = fork
      return
    }
    // Further rivals must not push out the one that the operator chose.
    for (const [name, other] of [...this.#known])
      if (this.isApproved(other.rival.transcript)) this.#known.set(name, other)
    const rival = { forkEpoch: fork.forkEpoch, transcript, seenMs: this.#tasks.nowMs }
    this.#known.set(toHex(transcript), { rival, fork, approvedUntilMs: 0 })
    this.#tasks.notice({ kind: 'final-rival', rival })
  }

  /** What was verified of a reported rival. */
  verified(transcript: Bytes): Fork | undefined {
    return this.#find(transcript)?.fork
  }

  /** Keeps a reported rival on the list, since a peer still has it. */
  seeAgain(transcript: Bytes): void {
    const known = this.#find(transcript)
    if (known) known.rival.seenMs = this.#tasks.nowMs
  }

  approve(transcript: Bytes): void {
    const known = this.#find(transcript)
    if (known) known.approvedUntilMs = this.#tasks.nowMs + APPROVAL_MS
    this.seeAgain(transcript)
  }

  keepApproved(): void {
    for (const { rival } of this.#known.values())
      if (this.isApproved(rival.transcript)) this.seeAgain(rival.transcript)
  }

  isApproved(transcript: Bytes): boolean {
    return this.#tasks.nowMs < (this.#find(transcript)?.approvedUntilMs ?? 0)
  }

  /** Our chain has changed from `epoch` on, so what was a rival there has to be weighed anew. */
  forgetFrom(epoch: number): void {
    for (const [name, { rival }] of this.#known) if (rival.forkEpoch >= epoch) this.#known.delete(name)
  }
}

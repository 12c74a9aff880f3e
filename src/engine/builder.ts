import type { OpenEpoch } from '../protocol/epoch.ts'
import { metaOf } from '../protocol/meta.ts'
import { bestBatch } from '../protocol/packing.ts'
import type { ProvedEpoch } from '../protocol/proved-epoch.ts'
import { compareMeta } from '../protocol/score.ts'
import type { Bid } from '../protocol/ticket.ts'
import type { Contest } from './contest.ts'
import type { Context } from './context.ts'
import type { Pool } from './pool.ts'
import { type Future, isRunning, type Task } from './tasks.ts'

export interface BuilderSetup {
  /** The key that signs its checkpoints, in hex. */
  key: string
  /** A notary builds even when it cannot win, since it may have to propose its own checkpoint (J12). */
  buildsToLose: boolean
  onBuilt(proved: ProvedEpoch): void
}

/** Epochs that were missed long ago are built so many at a time, and stored in one write. Nobody contests them. */
const FILL = { epochs: 256, olderThanEpochs: 256 }

/** Builds one checkpoint on each head, when it is due. Missed epochs are due at once, and so get filled. */
export class Builder {
  readonly #context: Context
  readonly #pool: Pool
  readonly #contest: Contest
  readonly #setup: BuilderSetup
  #wasFollowed = true
  #builtOn: OpenEpoch | undefined
  #building: Future<void> | undefined

  constructor(context: Context, pool: Pool, contest: Contest, setup: BuilderSetup) {
    this.#setup = setup
    this.#context = context
    this.#pool = pool
    this.#contest = contest
  }

  get isBuilding(): boolean {
    return isRunning(this.#building)
  }

  get hasBuilt(): boolean {
    return this.#building !== undefined
  }

  /** Whether peers would take its next checkpoint. Where notaries serve, they take only a notary's. */
  get isFollowed(): boolean {
    const { chain, certificates } = this.#context
    const next = certificates.latest ? certificates.latestEpoch + 1 : 0
    return certificates.mayBuild(this.#setup.key, Math.max(chain.open.epoch, next))
  }

  step(): void {
    const { tasks, clock, chain, certificates } = this.#context
    const { open } = chain
    const { isFollowed } = this
    if (this.#wasFollowed && !isFollowed) tasks.notice({ kind: 'not-followed' })
    this.#wasFollowed = isFollowed
    // While a certificate's chain is being fetched, whatever we built would be undone.
    if (this.isBuilding || open === this.#builtOn || !isFollowed || certificates.pending.length > 0) return
    tasks.wakeAt(clock.dueAtMs(open.epoch))
    if (tasks.nowMs < clock.dueAtMs(open.epoch)) return
    this.#builtOn = open
    const { bids } = this.#pool.buffer
    const standing = this.#contest.standing(open.epoch)
    const count = Math.min(FILL.epochs, clock.dueEpochAt(tasks.nowMs) - FILL.olderThanEpochs - open.epoch)
    if (count > 1 && bids.length === 0 && !standing) {
      this.#building = tasks.spawn(this.#fill(open, count))
      return
    }
    const wouldLose = standing && compareMeta(metaOf(bestBatch(bids)), standing) < 0
    if (wouldLose && !(this.#setup.buildsToLose && bids.length > 0)) return
    this.#building = tasks.spawn(this.#build(open, bids))
  }

  *#fill(open: OpenEpoch, count: number): Task {
    const { tasks, chain } = this.#context
    const epochs = yield* tasks.call('fill', { open, count })
    if (epochs.length > 0) yield* chain.adopt(epochs)
  }

  *#build(open: OpenEpoch, bids: Bid[]): Task {
    const { tasks, clock } = this.#context
    const proved = yield* tasks.call('build', { open, bids })
    if (proved) this.#setup.onBuilt(proved)
    if (!proved || !(yield* this.#contest.enter(proved))) return
    // Of a run of missed epochs only the last is gossiped. Peers then see that they are behind, and sync the rest.
    if (open.epoch >= clock.dueEpochAt(tasks.nowMs) - 1)
      tasks.emit({ kind: 'publish', topic: 'checkpoint', bytes: proved.checkpoint })
  }
}

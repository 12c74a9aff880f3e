import type { OpenEpoch } from '../protocol/epoch.ts'
import { metaOf } from '../protocol/meta.ts'
import { bestBatch } from '../protocol/packing.ts'
import { compareMeta } from '../protocol/score.ts'
import type { Bid } from '../protocol/ticket.ts'
import type { Contest } from './contest.ts'
import type { Context } from './context.ts'
import type { Pool } from './pool.ts'
import { type Future, isRunning, type Task } from './tasks.ts'

/** Builds one checkpoint on each head, when it is due. Missed epochs are due at once, and so get filled. */
export class Builder {
  readonly #context: Context
  readonly #pool: Pool
  readonly #contest: Contest
  #builtOn: OpenEpoch | undefined
  #building: Future<void> | undefined

  constructor(context: Context, pool: Pool, contest: Contest) {
    this.#context = context
    this.#pool = pool
    this.#contest = contest
  }

  get isBuilding(): boolean {
    return isRunning(this.#building)
  }

  step(): void {
    const { tasks, clock, chain } = this.#context
    const { open } = chain
    if (this.isBuilding || open === this.#builtOn) return
    tasks.wakeAt(clock.dueAtMs(open.epoch))
    if (tasks.nowMs < clock.dueAtMs(open.epoch)) return
    this.#builtOn = open
    const { bids } = this.#pool.buffer
    const standing = this.#contest.standing(open.epoch)
    if (standing && compareMeta(metaOf(bestBatch(bids)), standing) < 0) return
    this.#building = tasks.spawn(this.#build(open, bids))
  }

  *#build(open: OpenEpoch, bids: Bid[]): Task {
    const { tasks, clock } = this.#context
    const proved = yield* tasks.call('build', { open, bids })
    if (!proved || !(yield* this.#contest.enter(proved))) return
    // Of a run of missed epochs only the last is gossiped. Peers then see that they are behind, and sync the rest.
    if (open.epoch >= clock.dueEpochAt(tasks.nowMs) - 1)
      tasks.emit({ kind: 'publish', topic: 'checkpoint', bytes: proved.checkpoint })
  }
}

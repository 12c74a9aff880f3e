import { copy } from '../core/bytes.ts'
import { decodeCheckpoint } from '../protocol/checkpoint.ts'
import type { ProvedEpoch } from '../protocol/proved-epoch.ts'
import { compareMeta, compareScores, type Score } from '../protocol/score.ts'
import { RecentMap } from '../runtime/recent-map.ts'
import type { Context } from './context.ts'
import { type Future, isRunning, type Task } from './tasks.ts'

// An attacker can sign one batch under thousands of keys, each winning the tie-break over the last. So after a
// few winners in an epoch the next must wait, and only the best that waited is verified and relayed.
const UNPACED_WINS = 4
const PACE_SHARE = { moreWork: 1 / 16, betterTie: 1 / 2 }

/** Selection (§15) among verified checkpoints. The open epoch's best waits here until its checkpoint is due. */
export class Contest {
  readonly #context: Context
  readonly #wins = new RecentMap<number, { count: number; lastMs: number }>(64)
  /** The checkpoint that was verified or built last. */
  latest: ProvedEpoch | null = null
  #leader: ProvedEpoch | null = null
  #adopting: Future<unknown> | undefined

  constructor(context: Context) {
    this.#context = context
  }

  get isDeciding(): boolean {
    return this.#leader !== null
  }

  /** The score that a checkpoint for this epoch of our chain must beat. */
  standing(epoch: number): Score | undefined {
    const { chain } = this.#context
    const leader = this.#leader
    const isLeading = leader?.epoch === epoch && chain.buildsOn(leader)
    const held = epoch < chain.open.epoch ? chain.view.entry(epoch)?.score : undefined
    return isLeading && (!held || compareScores(leader.score, held) > 0) ? leader.score : held
  }

  /** When a checkpoint that claims this score may be verified. */
  turnAtMs(epoch: number, score: Score): number {
    const wins = this.#wins.get(epoch)
    const standing = this.standing(epoch)
    if (!wins || !standing || wins.count < UNPACED_WINS) return 0
    const share = compareMeta(score, standing) > 0 ? PACE_SHARE.moreWork : PACE_SHARE.betterTie
    return wins.lastMs + share * this.#context.clock.epochMs
  }

  /** Whether the checkpoint is now the best of its epoch, and so worth relaying. */
  *enter(proved: ProvedEpoch): Task<boolean> {
    const { chain, tasks } = this.#context
    const { epoch, score } = proved
    this.latest = proved
    const standing = this.standing(epoch)
    let isBest = chain.buildsOn(proved) && (!standing || compareScores(score, standing) > 0)
    if (isBest && epoch === chain.open.epoch) this.#leader = proved
    else if (isBest) isBest = (yield* chain.adopt([proved])) === 'adopted'
    if (isBest) this.#wins.set(epoch, { count: (this.#wins.get(epoch)?.count ?? 0) + 1, lastMs: tasks.nowMs })
    const builder = copy(decodeCheckpoint(proved.checkpoint).publicKey)
    tasks.notice({ kind: 'candidate', epoch, builder, score, outcome: isBest ? 'best' : 'worse' })
    return isBest
  }

  /** An early checkpoint must not end the gathering of deltas, so the leader is adopted only once it is due. */
  step(): void {
    const { tasks, clock } = this.#context
    const leader = this.#leader
    if (!leader || isRunning(this.#adopting)) return
    tasks.wakeAt(clock.dueAtMs(leader.epoch))
    if (tasks.nowMs >= clock.dueAtMs(leader.epoch)) this.#adopting = tasks.spawn(this.#adopt(leader))
  }

  *#adopt(leader: ProvedEpoch): Task {
    yield* this.#context.chain.adopt([leader])
    if (this.#leader === leader) this.#leader = null
  }
}

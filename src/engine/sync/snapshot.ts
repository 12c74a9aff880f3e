import type { Bytes } from '../../core/bytes.ts'
import { CHUNK_KEYS, isFullChunk } from '../../protocol/chunk.ts'
import type { Anchor } from '../../protocol/epoch.ts'
import type { Context } from '../context.ts'
import { COST } from '../peers.ts'
import { type Future, isRunning, type Task } from '../tasks.ts'
import type { Result, Round } from './round.ts'
import type { Rounds } from './rounds.ts'
import { fetchBase } from './snapshot-base.ts'

/** Fetches the state at the anchor in proved chunks. Any peer can take over where another left off. */
export class SnapshotSync {
  readonly #context: Context
  readonly #anchor: Anchor
  #after: Bytes
  #hasState = false
  #hasBase = false
  #storing: Future<unknown> | undefined

  /** `after` is the last key that the store already has. */
  constructor(context: Context, anchor: Anchor, after: Bytes) {
    this.#context = context
    this.#anchor = anchor
    this.#after = after
  }

  /** Null once the snapshot is complete. Of rounds that run at once, the first to verify a chunk stores it. */
  *run(rounds: Rounds, round: Round): Task<Result | null> {
    const { tasks, chain } = this.#context
    while (!this.#hasState) {
      const result = yield* this.#fetchChunk(rounds, round)
      if (result) return result
    }
    const base = this.#hasBase ? null : yield* fetchBase(this.#context, round, this.#anchor)
    if (typeof base === 'string') return this.#lied(round, base)
    while (isRunning(this.#storing)) yield* this.#storing!
    if (this.#hasBase) return null
    if (!base) return (round.peer.holding?.oldest ?? 0) < this.#anchor.epoch ? 'failed' : this.#lacks(round)
    this.#hasBase = true
    this.#storing = tasks.call('finishSnapshot', { base })
    yield* this.#storing
    round.hasMoved = true
    chain.moved([base], 0)
    return null
  }

  *#fetchChunk(rounds: Rounds, round: Round): Task<Result | null> {
    const { tasks, peers } = this.#context
    const { epoch, root, transcript } = this.#anchor
    const { peer } = round
    const after = this.#after
    const answer = yield* round.ask({ type: 'chunk', epoch, transcript, after })
    if (!answer?.chunk) return answer ? this.#lacks(round) : 'failed'
    const chunk = yield* tasks.call('verifyChunk', { chunk: answer.chunk, root, after })
    if ('invalid' in chunk) return this.#lied(round, chunk.invalid.message)
    if (!chunk.isLast && !isFullChunk(chunk.leaves)) {
      peers.rest(peer, `its snapshot chunks hold fewer than ${CHUNK_KEYS} keys`)
      return 'failed'
    }
    while (isRunning(this.#storing)) yield* this.#storing!
    if (this.#after !== after || this.#hasState) return rounds.isWorthRacing(round) ? null : 'outrun'

    peer.lateness.pay(answer.chunk.length)
    round.hasMoved = true
    this.#after = chunk.leaves.at(-1)?.key ?? after
    this.#hasState = chunk.isLast
    this.#storing = tasks.call('addToSnapshot', { root, leaves: chunk.leaves })
    yield* this.#storing
    tasks.notice({ kind: 'snapshot', peer: peer.id, after: this.#after, keys: chunk.leaves.length })
    return null
  }

  #lacks({ peer }: Round): Result {
    this.#context.tasks.notice({ kind: 'history-gone', peer: peer.id, oldest: peer.holding?.oldest ?? 0 })
    return 'failed'
  }

  #lied({ peer }: Round, problem: string): Result {
    this.#context.peers.charge(peer.id, COST.lie, `it sent a false snapshot: ${problem}`)
    return 'failed'
  }
}

import type { Bytes } from '../../core/bytes.ts'
import { CHUNK_KEYS, isFullChunk } from '../../protocol/chunk.ts'
import type { Anchor } from '../../protocol/epoch.ts'
import type { Certificate } from '../../protocol/notaries/vote.ts'
import type { Context } from '../context.ts'
import { COST } from '../peers.ts'
import { type Future, isRunning, type Task } from '../tasks.ts'
import type { Result, Round } from './round.ts'
import type { Rounds } from './rounds.ts'
import { fetchBase } from './snapshot-base.ts'

/** Peers prune. So a snapshot at a certificate moves on to the latest one, if all have or it has gained nothing for this long. */
const STUCK_MS = 30_000

/** The last key of the state with this root that the store already has. */
export type SnapshotPosition = (root: Bytes) => Bytes

/** Fetches the state at an anchor in proved chunks. Any peer can take over where another left off. */
export class SnapshotSync {
  readonly #context: Context
  readonly #positionOf: SnapshotPosition
  #anchor: Anchor
  #after: Bytes
  #gainedMs: number
  #hasState = false
  #hasBase = false
  #storing: Future<unknown> | undefined

  constructor(context: Context, anchor: Anchor, positionOf: SnapshotPosition) {
    this.#context = context
    this.#positionOf = positionOf
    this.#anchor = anchor
    this.#after = positionOf(anchor.root)
    this.#gainedMs = context.tasks.nowMs
    context.chain.awaitsSnapshot = true
  }

  get epoch(): number {
    return this.#anchor.epoch
  }

  /** Call it with the latest certificate, unless the operator gave the anchor. */
  moveOnIfStuck(latest: Certificate): void {
    const { tasks, peers, certificates } = this.#context
    const isStuck = tasks.nowMs >= this.#gainedMs + STUCK_MS || peers.allStartAfter(this.epoch)
    const isLater = latest.decision.anchor.epoch > this.epoch
    if (!isStuck || !isLater || isRunning(this.#storing) || this.#hasBase) return
    this.#anchor = certificates.startFrom(latest)
    this.#after = this.#positionOf(this.#anchor.root)
    this.#hasState = false
    this.#gainedMs = tasks.nowMs
  }

  /** Null once the snapshot is complete. Of rounds that run at once, the first to verify a chunk stores it. */
  *run(rounds: Rounds, round: Round): Task<Result | null> {
    const { tasks, chain } = this.#context
    while (!this.#hasState) {
      const result = yield* this.#fetchChunk(rounds, round)
      if (result) return result
    }
    const anchor = this.#anchor
    const base = this.#hasBase ? null : yield* fetchBase(this.#context, round, anchor)
    if (typeof base === 'string') return this.#lied(round, base)
    while (isRunning(this.#storing)) yield* this.#storing!
    if (this.#hasBase) return null
    if (this.#anchor !== anchor) return 'outrun'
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
    const anchor = this.#anchor
    const { epoch, root, transcript } = anchor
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
    if (this.#anchor !== anchor) return 'outrun'
    if (this.#after !== after || this.#hasState) return rounds.isWorthRacing(round) ? null : 'outrun'

    peer.lateness.pay(answer.chunk.length)
    round.hasMoved = true
    this.#after = chunk.leaves.at(-1)?.key ?? after
    this.#hasState = chunk.isLast
    this.#gainedMs = tasks.nowMs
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

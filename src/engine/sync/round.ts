import type { ExchangeName, Request, Response } from '../../protocol/exchanges.ts'
import type { Context } from '../context.ts'
import type { Peer } from '../peers.ts'
import { Future, type Task } from '../tasks.ts'

/**
 * `level`: the peer has nothing better than we now hold. `rival`: it has, but that would undo a final epoch.
 * `boast`: level, though it claimed otherwise. `overtaken`: another round changed our chain first.
 * `failed`: we could not find out.
 */
export type Result = 'level' | 'rival' | 'boast' | 'overtaken' | 'failed'

/** One look at one peer's chain. Every wait for that peer goes through here, so it is timed and can be cut short. */
export class Round {
  readonly peer: Peer
  readonly startedMs: number
  /** The last epoch that may be taken: a peer cannot end an epoch's gathering early. */
  readonly last: number
  /** It has changed our chain. */
  hasMoved = false
  /** It has switched us to a chain whose winning part has yet to be fetched again. */
  isRestoring = false
  /** What it ends with, once it has been cut short. */
  cutAs: Result | null = null
  readonly #context: Context
  #woken: Future<void> | undefined

  constructor(context: Context, peer: Peer, last: number) {
    this.#context = context
    this.peer = peer
    this.last = last
    this.startedMs = context.tasks.nowMs
  }

  /** The peer's answer, or null if it gave none or the round was cut short. */
  *wait<T>(answer: Future<T | null>): Task<T | null> {
    if (!answer.isDone && !this.cutAs) {
      const woken = new Future<void>()
      this.#woken = woken
      answer.whenDone(() => woken.resolve())
      this.peer.lateness.beginWait()
      yield* woken
      this.peer.lateness.endWait()
    }
    return this.cutAs ? null : (answer.value as T | null)
  }

  *ask<Name extends ExchangeName>(request: { type: Name } & Request<Name>): Task<Response<Name> | null> {
    const { tasks, peers } = this.#context
    return this.cutAs ? null : yield* this.wait(tasks.spawn(peers.ask<Name>(this.peer, request)))
  }

  cut(result: Result): void {
    this.cutAs ??= result
    this.#woken?.resolve()
  }
}

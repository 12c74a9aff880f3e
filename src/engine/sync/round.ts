import type { ExchangeName, Request, Response } from '../../protocol/exchanges.ts'
import type { Context } from '../context.ts'
import type { RemotePeer } from '../remote-peer.ts'
import { Future, type Task } from '../tasks.ts'

/**
 * `level`: the peer has nothing better than we now hold. `rival`: it has, but that would undo a final epoch.
 * `boast`: level, though it claimed otherwise. `overtaken`: our chain changed under the round. `outrun`: another
 * round fetched the same new data first. `failed`: we could not find out.
 */
export type Result = 'level' | 'rival' | 'boast' | 'overtaken' | 'outrun' | 'failed'

/** One look at one peer's chain. Every wait for that peer goes through here, so it is timed and can be cut short. */
export class Round {
  readonly peer: RemotePeer
  readonly startedMs: number
  /** The last epoch that may be taken: a peer cannot end an epoch's gathering early. */
  readonly last: number
  /** It has changed our chain. */
  hasMoved = false
  /** It has switched us to a chain whose winning part has yet to be fetched again. */
  isRestoring = false
  /** Some of our epochs have been undone since it began. */
  sawSwitch = false
  /** Its peer is asked nothing more. */
  isCut = false
  readonly #context: Context
  readonly #lateBeforeMs: number
  #woken: Future<void> | undefined

  constructor(context: Context, peer: RemotePeer, last: number) {
    this.#context = context
    this.peer = peer
    this.last = last
    this.startedMs = context.tasks.nowMs
    this.#lateBeforeMs = peer.lateness.lateMs
  }

  /** The peer's answer, or null if it gave none or the round was cut short. */
  *wait<T>(answer: Future<T | null>): Task<T | null> {
    if (!answer.isDone && !this.isCut) {
      const woken = new Future<void>()
      this.#woken = woken
      answer.whenDone(() => woken.resolve())
      this.peer.lateness.beginWait()
      yield* woken
      this.peer.lateness.endWait()
    }
    return this.isCut ? null : (answer.value as T | null)
  }

  *ask<Name extends ExchangeName>(request: { type: Name } & Request<Name>): Task<Response<Name> | null> {
    const { tasks, peers } = this.#context
    return this.isCut ? null : yield* this.wait(tasks.spawn(peers.ask<Name>(this.peer, request)))
  }

  /** Takes back what it has added to its peer's lateness. */
  refund(): void {
    this.peer.lateness.lowerTo(this.#lateBeforeMs)
  }

  cut(): void {
    this.isCut = true
    this.#woken?.resolve()
  }
}

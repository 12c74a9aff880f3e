import type { Bytes } from '../core/bytes.ts'
import type { Topic } from '../protocol/exchanges.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import type { BaseEngine } from './base-engine.ts'
import type { CallName, Calls, Effect, Notice, PeerId, Ref, Verdict } from './effects.ts'
import type { Event } from './events.ts'

export type CallHandlers = {
  [Name in CallName]: (args: Calls[Name]['args'], signal: AbortSignal) => Promise<Calls[Name]['result']>
}

export interface World {
  /** A light client makes only some of the calls. */
  calls: Partial<CallHandlers>
  publish(topic: Topic, bytes: Bytes): Promise<void>
  ban(peer: PeerId, reason: string, forMs: number): void
  notice(notice: Notice): void
  /** A call failed, or the engine broke an invariant. The driver has stopped. */
  onFault(error: unknown): void
}

const STOPPING: Verdict = { verdict: 'ignore', code: 'STOPPING', message: 'the node is stopping' }
const NEVER = new AbortController().signal

/** Runs an engine in real time. It is the one file here that reads a clock; a simulator takes its place. */
export class Driver {
  readonly #engine: BaseEngine
  readonly #world: World
  readonly #verdicts = new Map<Ref, (verdict: Verdict) => void>()
  readonly #cancels = new Map<number, AbortController>()
  #nextRef = 0
  #timer: ReturnType<typeof setTimeout> | undefined
  #timerAtMs = Infinity
  #isStopped = false

  constructor(engine: BaseEngine, world: World) {
    this.#engine = engine
    this.#world = world
  }

  send(event: Event): void {
    if (this.#isStopped) return
    try {
      for (const effect of this.#engine.handle(event, steadyMs(), Date.now())) this.#perform(effect)
    } catch (error) {
      this.fail(error)
    }
    if (this.#isStopped || this.#engine.wakeAtMs >= this.#timerAtMs) return
    clearTimeout(this.#timer)
    this.#timerAtMs = this.#engine.wakeAtMs
    this.#timer = setTimeout(() => {
      this.#timerAtMs = Infinity
      this.send({ kind: 'tick' })
    }, this.#timerAtMs - steadyMs())
  }

  /** Sends an event that the engine answers with a verdict. */
  ask(event: (ref: Ref) => Event): Promise<Verdict> {
    if (this.#isStopped) return Promise.resolve(STOPPING)
    return new Promise((resolve) => {
      const ref = this.#nextRef++
      this.#verdicts.set(ref, resolve)
      this.send(event(ref))
    })
  }

  #perform(effect: Effect): void {
    switch (effect.kind) {
      case 'call': {
        const { id, name, args } = effect
        if (name === 'mine') this.#cancels.set(id, new AbortController())
        const handler = this.#world.calls[name] as (given: unknown, signal: AbortSignal) => Promise<unknown>
        handler(args, this.#cancels.get(id)?.signal ?? NEVER).then(
          (result) => {
            this.#cancels.delete(id)
            this.send({ kind: 'done', id, result })
          },
          (error) => this.fail(error),
        )
        break
      }
      case 'cancel':
        this.#cancels.get(effect.id)?.abort()
        break
      case 'verdict':
        this.#verdicts.get(effect.ref)?.(effect.verdict)
        this.#verdicts.delete(effect.ref)
        break
      case 'publish':
        this.#world.publish(effect.topic, effect.bytes).catch((error) => this.fail(error))
        break
      case 'ban':
        this.#world.ban(effect.peer, effect.reason, effect.forMs)
        break
      case 'notice':
        this.#world.notice(effect.notice)
    }
  }

  fail(error: unknown): void {
    if (this.#isStopped) return
    this.stop()
    this.#world.onFault(error)
  }

  stop(): void {
    this.#isStopped = true
    clearTimeout(this.#timer)
    for (const cancel of this.#cancels.values()) cancel.abort()
    for (const resolve of this.#verdicts.values()) resolve(STOPPING)
    this.#verdicts.clear()
  }
}

import { invariant, isStoreFault, Refusal } from '../core/refusal.ts'
import type { CallName, Calls, Effect, Notice, Ref, Verdict } from './effects.ts'

/**
 * A procedure that waits for the host, written in order with `yield*` where async code has `await`.
 * Unlike a promise it resumes within `Engine.handle`, so a run depends on its events and nothing else.
 */
export type Task<T = void> = Generator<Future<unknown>, T, void>

export class Future<T> {
  isDone = false
  #value: T | undefined
  #waiting: (() => void)[] | null = null

  /** The result, once it is done. */
  get value(): T | undefined {
    return this.#value
  }

  resolve(value: T): void {
    this.isDone = true
    this.#value = value
    const waiting = this.#waiting
    this.#waiting = null
    if (waiting) for (const resume of waiting) resume()
  }

  whenDone(resume: () => void): void {
    if (this.#waiting) this.#waiting.push(resume)
    else this.#waiting = [resume]
  }

  *[Symbol.iterator](): Task<T> {
    if (!this.isDone) yield this as Future<unknown>
    return this.#value as T
  }
}

export const isRunning = (future: Future<unknown> | undefined): boolean =>
  future !== undefined && !future.isDone

/** Runs tasks, and gathers the effects of one event. */
export class Tasks {
  /** The time of the event in hand. */
  nowMs = 0
  /** When the engine next needs a tick. */
  wakeAtMs = 0
  #effects: Effect[] | null = null
  readonly #calls = new Map<number, Future<unknown>>()
  readonly #alarms = new Map<Future<void>, number>()
  #nextId = 0

  emit(effect: Effect): void {
    if (this.#effects) this.#effects.push(effect)
    else this.#effects = [effect]
  }

  notice(notice: Notice): void {
    this.emit({ kind: 'notice', notice })
  }

  /** Tells the host what became of a message. `ref` is null if no host waits for that. */
  giveVerdict(ref: Ref | null, verdict: Verdict): void {
    if (ref !== null) this.emit({ kind: 'verdict', ref, verdict })
  }

  takeEffects(): Effect[] {
    const effects = this.#effects ?? []
    this.#effects = null
    return effects
  }

  /** Asks for a tick at `atMs`, if that is still to come. Each step asks anew for the ticks that it needs. */
  wakeAt(atMs: number): void {
    if (atMs > this.nowMs) this.wakeAtMs = Math.min(this.wakeAtMs, atMs)
  }

  /** Waits until one of the futures is done, or until `atMs` if that comes first. */
  *race(futures: readonly Future<unknown>[], atMs: number): Task {
    if (futures.some((future) => future.isDone) || this.nowMs >= atMs) return
    this.wakeAt(atMs)
    const woken = new Future<void>()
    this.#alarms.set(woken, atMs)
    for (const future of futures) future.whenDone(() => woken.resolve())
    yield* woken
    this.#alarms.delete(woken)
  }

  /** Resumes the tasks whose time has come. */
  step(): void {
    for (const [woken, atMs] of this.#alarms) {
      if (this.nowMs >= atMs) woken.resolve()
      else this.wakeAt(atMs)
    }
  }

  call<Name extends CallName>(name: Name, args: Calls[Name]['args']): Future<Calls[Name]['result']> {
    const id = this.#nextId++
    const future = new Future<Calls[Name]['result']>()
    this.#calls.set(id, future as Future<unknown>)
    this.emit({ kind: 'call', id, name, args } as Effect)
    return future
  }

  cancel(call: Future<unknown>): void {
    for (const [id, future] of this.#calls) if (future === call) this.emit({ kind: 'cancel', id })
  }

  answer(id: number, result: unknown): void {
    const future = this.#calls.get(id)
    invariant(future, 'a call is answered once')
    this.#calls.delete(id)
    future.resolve(result)
  }

  spawn<T>(task: Task<T>): Future<T> {
    const finished = new Future<T>()
    const resume = (): void => {
      const step = task.next()
      if (step.done) finished.resolve(step.value)
      else step.value.whenDone(resume)
    }
    resume()
    return finished
  }
}

/** Hands a task's result, or the refusal that it throws, to its host. Any other error is the engine's fault. */
export function* reporting<T>(task: Task<T>, report: (result: T | Refusal) => void): Task {
  let result: T | Refusal
  try {
    result = yield* task
  } catch (error) {
    if (!(error instanceof Refusal) || isStoreFault(error)) throw error
    result = error
  }
  report(result)
}

/** Lets so many tasks in at once. The others wait, in order. */
export class Slots {
  #free: number
  readonly #queue: Future<void>[] = []

  constructor(count: number) {
    this.#free = count
  }

  get waiting(): number {
    return this.#queue.length
  }

  *enter(): Task {
    if (this.#free-- <= 0) yield* this.#queue[this.#queue.push(new Future()) - 1]!
  }

  leave(): void {
    this.#free++
    this.#queue.shift()?.resolve()
  }
}

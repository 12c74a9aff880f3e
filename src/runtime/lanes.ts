import './polyfill.ts'

/** Runs so many jobs at once. The others wait, in order. */
export class Lanes {
  readonly #count: number
  readonly #waiting = new Set<() => void>()
  #jobs = 0

  constructor(count: number) {
    this.#count = count
  }

  get isEmpty(): boolean {
    return this.#jobs === 0
  }

  /** Settles when a lane is free. The signal ends the wait. */
  #wait(signal: AbortSignal | undefined): Promise<void> {
    const { promise, resolve, reject } = Promise.withResolvers<void>()
    const leave = (): void => {
      if (!this.#waiting.delete(resolve)) return
      this.#jobs--
      reject(signal!.reason)
    }
    this.#waiting.add(resolve)
    signal?.addEventListener('abort', leave)
    return promise.finally(() => signal?.removeEventListener('abort', leave))
  }

  async take<T>(job: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    signal?.throwIfAborted()
    if (this.#jobs++ >= this.#count) await this.#wait(signal)
    try {
      return await job()
    } finally {
      this.#jobs--
      const [next] = this.#waiting
      this.#waiting.delete(next!)
      next?.()
    }
  }
}

/** The results of `work` in the order of the items, with up to `count` under way. */
export async function* ahead<Item, Result>(
  items: AsyncIterable<Item> | Iterable<Item>,
  count: number,
  work: (item: Item) => Promise<Result>,
): AsyncGenerator<Result> {
  const started: Promise<Result>[] = []
  for await (const item of items) {
    started.push(work(item))
    started.at(-1)!.catch(() => undefined) // It is thrown when its turn comes.
    if (started.length >= count) yield await started.shift()!
  }
  while (started.length > 0) yield await started.shift()!
}

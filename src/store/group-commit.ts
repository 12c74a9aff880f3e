import '../runtime/polyfill.ts'

const MAX_GROUP = 1024

/** Shares one disk sync among many writes: the items that arrive while a group is being written form the next. */
export class GroupCommit<Item, Result> {
  readonly #write: (group: Item[]) => Promise<(Result | Error)[]>
  readonly #waiting: (Pick<PromiseWithResolvers<Result>, 'resolve' | 'reject'> & { item: Item })[] = []
  #writing: Promise<void> | undefined

  /** `write` returns an outcome for each item, once they are on disk. */
  constructor(write: (group: Item[]) => Promise<(Result | Error)[]>) {
    this.#write = write
  }

  get waiting(): number {
    return this.#waiting.length
  }

  add(item: Item): Promise<Result> {
    const { promise, resolve, reject } = Promise.withResolvers<Result>()
    this.#waiting.push({ item, resolve, reject })
    this.#writing ??= this.#drain()
    return promise
  }

  async #drain(): Promise<void> {
    while (this.#waiting.length > 0) {
      const group = this.#waiting.splice(0, MAX_GROUP)
      try {
        for (const [i, outcome] of (await this.#write(group.map(({ item }) => item))).entries()) {
          if (outcome instanceof Error) group[i]!.reject(outcome)
          else group[i]!.resolve(outcome)
        }
      } catch (error) {
        for (const { reject } of group) reject(error)
      }
    }
    this.#writing = undefined
  }

  async idle(): Promise<void> {
    await this.#writing
  }
}

/** Runs jobs one at a time, in the order that they come. One that fails does not stop the next. */
export class Turns {
  #last: Promise<unknown> = Promise.resolve()

  take<T>(job: () => T | Promise<T>): Promise<T> {
    const done = this.#last.then(job)
    this.#last = done.catch(() => undefined) // The caller has the error.
    return done
  }

  /** Settles when every job so far has ended. */
  async idle(): Promise<void> {
    await this.#last
  }
}

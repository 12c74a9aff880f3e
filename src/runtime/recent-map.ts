/** A map that forgets its oldest entry when it is full. */
export class RecentMap<K, V> extends Map<K, V> {
  readonly #capacity: number
  /** It is kept between evictions, since a new iterator would have to skip every deleted entry again. */
  #oldest: Iterator<K> | undefined

  constructor(capacity: number) {
    super()
    this.#capacity = capacity
  }

  override clear(): void {
    this.#oldest = undefined
    super.clear()
  }

  override set(key: K, value: V): this {
    if (this.delete(key)) this.#oldest = undefined
    else if (this.size >= this.#capacity) {
      this.#oldest ??= this.keys()
      this.delete(this.#oldest.next().value as K)
    }
    return super.set(key, value)
  }
}

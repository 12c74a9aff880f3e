/** A list for each peer, in one array. Adding to a list reads nothing that is likely to have left the processor's cache. */
export class PeerLists<T> {
  readonly #lengths: Int32Array
  #room = 32
  #items: (T | null)[]

  constructor(peerCount: number) {
    this.#lengths = new Int32Array(peerCount)
    this.#items = new Array(peerCount * this.#room).fill(null)
  }

  /** Returns the list's new length. */
  push(peer: number, item: T): number {
    const length = this.#lengths[peer]!
    if (length === this.#room) this.#widen()
    this.#items[peer * this.#room + length] = item
    this.#lengths[peer] = length + 1
    return length + 1
  }

  /** Empties the list, and returns what it held. */
  take(peer: number): T[] {
    const start = peer * this.#room
    const end = start + this.#lengths[peer]!
    const items = this.#items.slice(start, end) as T[]
    for (let i = start; i < end; i++) this.#items[i] = null
    this.#lengths[peer] = 0
    return items
  }

  #widen(): void {
    const [narrow, room] = [this.#items, this.#room]
    this.#room *= 2
    this.#items = new Array(2 * narrow.length).fill(null)
    for (let i = 0; i < narrow.length; i++) this.#items[2 * i - (i % room)] = narrow[i]!
  }
}

import { type Bytes, NO_BYTES } from '../core/bytes.ts'
import { damaged } from '../core/refusal.ts'
import { type Branch, branchAt, holdsLinks, MAX_LINK_BYTES } from '../core/sparse-tree/link.ts'

const MAX_BRANCH_BYTES = 2 * MAX_LINK_BYTES
/** 27 MB, which holds every branch of 130,000 keys, and the top 17 levels of a larger tree. */
const SLOTS = 2 ** 17
const BUCKETS = 2 * SLOTS
/** It ends a chain, and so holds no branch. */
const NO_SLOT = 0
/** Copies of branches are made side by side, in arrays of this size. */
const COPIES_BYTES = 2 ** 15

/**
 * A cache of encoded branches in one block of memory, which costs the garbage collector nothing. A ref (a node's
 * number) is never used twice, so no entry can be out of date. Eviction is by the clock algorithm: a branch that
 * has been read since the hand last passed it is spared once.
 */
export class BranchCache {
  readonly #memory = new Uint8Array(SLOTS * MAX_BRANCH_BYTES)
  readonly #words = new Int32Array(this.#memory.buffer)
  /** A hash table of chains: the first slot for the low bits of a ref, and the next after each slot. */
  readonly #first = new Int32Array(BUCKETS)
  readonly #next = new Int32Array(SLOTS)
  readonly #refs = new Float64Array(SLOTS)
  readonly #wasRead = new Uint8Array(SLOTS)
  readonly #free: number[] = []
  #used = 1
  #hand = 1
  #copies = { bytes: NO_BYTES, words: new Int32Array(), end: 0 }

  #slotOf(ref: number): number {
    let slot = this.#first[ref & (BUCKETS - 1)]!
    while (slot !== NO_SLOT && this.#refs[slot] !== ref) slot = this.#next[slot]!
    return slot
  }

  #find(ref: number): number | undefined {
    const slot = this.#slotOf(ref)
    if (slot === NO_SLOT) return undefined
    this.#wasRead[slot] = 1
    return slot * MAX_BRANCH_BYTES
  }

  /** A copy, since the slot may come to hold another branch. */
  get(ref: number): Branch | undefined {
    const from = this.#find(ref)
    if (from === undefined) return undefined
    if (this.#copies.end + MAX_BRANCH_BYTES > this.#copies.bytes.length) {
      const bytes = new Uint8Array(COPIES_BYTES)
      this.#copies = { bytes, words: new Int32Array(bytes.buffer), end: 0 }
    }
    const { bytes, words, end } = this.#copies
    const count = (branchAt(this.#memory, from).right.end - from + 3) >> 2
    for (let i = 0; i < count; i++) words[(end >> 2) + i] = this.#words[(from >> 2) + i]!
    this.#copies.end += 4 * count
    return branchAt(bytes, end)
  }

  /** The branch where it lies. Its links' refs and depths stay true, but their bytes only until the cache changes. */
  peek(ref: number): Branch | undefined {
    const at = this.#find(ref)
    return at === undefined ? undefined : branchAt(this.#memory, at)
  }

  set(ref: number, encoded: Bytes): void {
    if (!holdsLinks(encoded, 2)) throw damaged(`tree node ${ref} does not decode`)
    this.delete(ref)
    if (this.#free.length === 0 && this.#used === SLOTS) this.#evict()
    const slot = this.#free.pop() ?? this.#used++
    this.#next[slot] = this.#first[ref & (BUCKETS - 1)]!
    this.#first[ref & (BUCKETS - 1)] = slot
    this.#refs[slot] = ref
    this.#wasRead[slot] = 0
    this.#memory.set(encoded, slot * MAX_BRANCH_BYTES)
  }

  #evict(): void {
    do {
      this.#wasRead[this.#hand] = 0
      this.#hand = (this.#hand % (SLOTS - 1)) + 1
    } while (this.#wasRead[this.#hand])
    this.delete(this.#refs[this.#hand]!)
  }

  delete(ref: number): void {
    const slot = this.#slotOf(ref)
    if (slot === NO_SLOT) return
    let before = this.#first[ref & (BUCKETS - 1)]!
    if (before === slot) this.#first[ref & (BUCKETS - 1)] = this.#next[slot]!
    else {
      while (this.#next[before] !== slot) before = this.#next[before]!
      this.#next[before] = this.#next[slot]!
    }
    this.#free.push(slot)
  }
}

import { damaged } from '../core/refusal.ts'
import type { Branch } from '../core/sparse-tree/nodes.ts'
import { holdsLinks, linkBytes, MAX_LINK_BYTES, type Target, takeLink, targetOf } from './links.ts'

const MAX_BRANCH_BYTES = 2 * MAX_LINK_BYTES
/** 27 MB, which holds every branch of 130,000 keys, and the top 17 levels of a larger tree. */
const SLOTS = 2 ** 17

/**
 * A cache of encoded branches in one block of memory, which costs the garbage collector nothing. A ref (a node's
 * number) is never used twice, so no entry can be out of date. Eviction is by the clock algorithm: a branch that
 * has been read since the hand last passed it is spared once.
 */
export class BranchCache {
  readonly #memory = Buffer.allocUnsafeSlow(SLOTS * MAX_BRANCH_BYTES)
  readonly #slotOf = new Map<number, number>()
  readonly #refs = new Float64Array(SLOTS)
  readonly #wasRead = new Uint8Array(SLOTS)
  readonly #free: number[] = []
  #used = 0
  #hand = 0

  get(ref: number): Branch | undefined {
    const slot = this.#slotOf.get(ref)
    if (slot === undefined) return undefined
    this.#wasRead[slot] = 1
    const at = slot * MAX_BRANCH_BYTES
    return {
      left: takeLink(this.#memory, at),
      right: takeLink(this.#memory, at + linkBytes(this.#memory, at)),
    }
  }

  /** The ref and depth of one child of a cached branch, with nothing decoded. */
  child(ref: number, side: number): Target | undefined {
    const slot = this.#slotOf.get(ref)
    if (slot === undefined) return undefined
    this.#wasRead[slot] = 1
    const at = slot * MAX_BRANCH_BYTES
    return targetOf(this.#memory, side ? at + linkBytes(this.#memory, at) : at)
  }

  set(ref: number, encoded: Buffer): void {
    if (!holdsLinks(encoded, 2)) throw damaged(`tree node ${ref} does not decode`)
    const slot = this.#free.pop() ?? (this.#used < SLOTS ? this.#used++ : this.#evict())
    this.#slotOf.set(ref, slot)
    this.#refs[slot] = ref
    this.#wasRead[slot] = 0
    this.#memory.set(encoded, slot * MAX_BRANCH_BYTES)
  }

  #evict(): number {
    do {
      this.#wasRead[this.#hand] = 0
      this.#hand = (this.#hand + 1) % SLOTS
    } while (this.#wasRead[this.#hand])
    this.#slotOf.delete(this.#refs[this.#hand]!)
    return this.#hand
  }

  delete(ref: number): void {
    const slot = this.#slotOf.get(ref)
    if (slot === undefined) return
    this.#slotOf.delete(ref)
    this.#free.push(slot)
  }
}

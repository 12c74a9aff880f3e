import { type Bytes, NO_BYTES } from '../bytes.ts'
import type { Climb } from '../crypto/backend.ts'
import { hashing } from '../crypto/select.ts'
import { STEM_DEPTH, type TreeScheme } from './scheme.ts'

/** A hash that is ready once its plan has run. */
export interface Planned {
  hash: Bytes
  /** How many batches must run first. */
  readonly round: number
}

/** Its `hash` is where it starts while its round runs, and where it ends from then on. */
interface Step extends Planned, Climb {
  start: Planned
  beside: Planned | null
}

export function known(hash: Bytes): Planned {
  return { hash, round: 0 }
}

/** Gathers a tree's hashing first and does it afterwards, so that the back end gets wide batches. */
export class HashPlan {
  readonly #scheme: TreeScheme
  readonly #rounds: Step[][] = []

  constructor(scheme: TreeScheme) {
    this.#scheme = scheme
  }

  /** The hash at depth `to` above `start`, whose own sibling is `sibling` or empty. */
  climb(start: Planned, sibling: Planned | null, path: Bytes, from: number, to: number): Planned {
    if (from === to) return start
    const after = Math.max(start.round, sibling?.round ?? 0)
    const step = { hash: NO_BYTES, round: after + 1, sibling: null, start, beside: sibling, path, from, to }
    this.#rounds[after] ??= []
    this.#rounds[after].push(step)
    return step
  }

  /** The hash at depth `to` above a lone leaf. Its value is needed only below the stem. */
  climbLeaf(key: Bytes, stem: Bytes, value: () => Bytes, to: number): Planned {
    if (to <= STEM_DEPTH) return this.climb(known(stem), null, key, STEM_DEPTH, to)
    return this.climb(known(this.#scheme.leaf(key, value())), null, key, this.#scheme.depth, to)
  }

  run(): void {
    for (const steps of this.#rounds) {
      for (const step of steps) {
        step.hash = step.start.hash
        step.sibling = step.beside ? step.beside.hash : null
      }
      const hashes = hashing.current.climb(this.#scheme, steps)
      for (let i = 0; i < steps.length; i++) steps[i]!.hash = hashes[i]!
    }
  }
}

import { type Bytes, utf8 } from '../core/bytes.ts'
import { H } from '../core/hash.ts'

export type Range = readonly [least: number, most: number]

/** A seeded generator (sfc32). Each purpose has a stream of its own, so that changing one leaves the others be. */
export class Random {
  readonly #state: Uint32Array

  constructor(seed: number, purpose: string) {
    const view = new DataView(secretOf(seed, purpose).buffer)
    this.#state = Uint32Array.from([0, 4, 8, 12], (at) => view.getUint32(at, true))
  }

  /** From 0 up to, but not including, 1. */
  next(): number {
    const state = this.#state
    const sum = (state[0]! + state[1]! + state[3]!++) >>> 0
    state[0] = state[1]! ^ (state[1]! >>> 9)
    state[1] = state[2]! + (state[2]! << 3)
    state[2] = ((state[2]! << 21) | (state[2]! >>> 11)) + sum
    return sum / 2 ** 32
  }

  within([least, most]: Range): number {
    return least + this.next() * (most - least)
  }

  below(count: number): number {
    return Math.floor(this.next() * count)
  }

  chance(probability: number): boolean {
    return probability > 0 && this.next() < probability
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)]!
  }

  /** `count` different numbers below `end`. */
  sample(count: number, end: number): number[] {
    const all = Array.from({ length: end }, (_, i) => i)
    for (let i = 0; i < Math.min(count, end); i++) {
      const j = i + this.below(end - i)
      ;[all[i], all[j]] = [all[j]!, all[i]!]
    }
    return all.slice(0, count)
  }

  /** The gap between two events of a Poisson process. */
  exponential(mean: number): number {
    return -mean * Math.log(1 - this.next())
  }

  /** How many tries it takes to find `bits` zero bits. */
  tries(bits: number): number {
    return bits <= 0 ? 1 : 1 + Math.floor(Math.log(1 - this.next()) / Math.log1p(-(2 ** -bits)))
  }

  bytes(length: number): Bytes {
    return Uint8Array.from({ length }, () => this.below(256))
  }
}

/** 32 bytes that depend on the seed and the purpose alone. */
export function secretOf(seed: number, purpose: string): Bytes {
  return new Uint8Array(H('joindag-sim', utf8(`${seed}/${purpose}`)))
}

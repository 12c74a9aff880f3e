// The constants of §4, under the specification's own names.

export const DEGREE_D = 8

export const MAX_PARENTS = 8
export const MAX_OPS = 8
export const MAX_EVENT_BYTES = 2048

export const DATA = 0
export const RANK = 1
export const GOV = 2
/** The fourth category, RESERVED, holds only the system tags, which no delta may write. */
export type Category = typeof DATA | typeof RANK | typeof GOV
export type PerCategory<T> = readonly [data: T, rank: T, gov: T]

export const CATEGORIES: PerCategory<Category> = [DATA, RANK, GOV]
export const CATEGORY_NAMES: PerCategory<string> = ['data', 'rank', 'gov']

export function perCategory<T>(make: (category: Category) => T): PerCategory<T> {
  return [make(DATA), make(RANK), make(GOV)]
}

export const CAP: PerCategory<number> = [32, 16, 16]
export const MAX_INCLUDED = 64

export const TMIN = 0
export const TMAX = 32
export const T0: PerCategory<number> = [10, 12, 12]
export const TARGET_Z: PerCategory<number> = [16, 18, 18]

export const COST_BASE = 1
export const COST_PER_OP = 1
export const COST_PER_256B = 1
export const COST_HEAVY = 2

export const SIG_T = 3
export const SIG_RHO_NUM = 1n
export const SIG_RHO_DEN = 2n

export const SURPLUS_CAP = 8
export const MAX_INDEX = 32

export const MAX_PROOF_BYTES = 524_288
export const MAX_CHECKPOINT_BYTES = 589_824

/** An epoch is a U32. */
export const MAX_EPOCH = 0xffff_ffff

/** Six significant digits are plenty, and keep the files short. */
export const rounded = (value: number): number => Number(value.toPrecision(6))

export const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0)

export function mean(values: readonly number[]): number | null {
  return values.length === 0 ? null : rounded(sum(values) / values.length)
}

/** Uses the nearest-rank method, so it never interpolates. */
export function quantile(values: readonly number[], share: number): number | null {
  const value = values.toSorted((a, b) => a - b)[Math.max(0, Math.ceil(share * values.length) - 1)]
  return value === undefined ? null : rounded(value)
}

/** Student's t at 97.5%, for 1 to 4 degrees of freedom. Past those the series below is within 0.1%. */
const T_SMALL = [12.706, 4.303, 3.182, 2.776]

function studentT(freedom: number): number {
  return T_SMALL[freedom - 1] ?? 1.95996 + 2.3723 / freedom + 2.8225 / freedom ** 2 + 2.5559 / freedom ** 3
}

export interface Estimate {
  mean: number | null
  /** Half the width of the mean's 95% confidence interval. One run gives none. */
  margin: number | null
  runs: number
}

export function estimate(values: readonly number[]): Estimate {
  const runs = values.length
  const centre = sum(values) / runs
  const variance = sum(values.map((value) => (value - centre) ** 2)) / (runs - 1)
  return {
    mean: mean(values),
    margin: runs < 2 ? null : rounded(studentT(runs - 1) * Math.sqrt(variance / runs)),
    runs,
  }
}

/** The first integer in `[low, high)` that passes `test`, or `high`. Once `test` passes it must keep passing. */
export function firstWhere(low: number, high: number, test: (index: number) => boolean): number {
  let from = low
  let to = high
  while (from < to) {
    const middle = Math.floor((from + to) / 2)
    if (test(middle)) to = middle
    else from = middle + 1
  }
  return from
}

import { mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'

/** `npm run bench -- --quick` takes fewer samples, and leaves out the largest sizes. */
export const isQuick = process.argv.includes('--quick')

export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1]
}

/** Before a sample, so that it does not pay for the garbage of another contender in the same process. */
export function collectGarbage() {
  setFlagsFromString('--expose-gc')
  runInNewContext('gc')()
}

export async function timeMs(work) {
  const start = performance.now()
  await work()
  return performance.now() - start
}

/**
 * Takes a sample from each contender in turn, so that a drift of the machine touches all alike, and returns a
 * list of samples for each. The first `warmUp` rounds are thrown away.
 */
export async function alternate(rounds, contenders, warmUp = 2) {
  const samples = contenders.map(() => [])
  for (let round = -warmUp; round < rounds; round++) {
    for (const [i, sample] of contenders.entries()) {
      const value = await sample()
      if (round >= 0) samples[i].push(value)
    }
  }
  return samples
}

/** A row of the table: the ratio of two lists of samples, pair by pair. `goal` is `{ atLeast }` or `{ atMost }`. */
export function ratioRow(name, unit, [topName, top], [bottomName, bottom], goal) {
  const ratios = top.map((value, i) => value / bottom[i])
  const detail = `${topName} ${format(median(top))} ${unit}, ${bottomName} ${format(median(bottom))} ${unit}`
  return row(name, ratios, '×', goal, detail)
}

export function row(name, samples, unit, goal = {}, detail = '') {
  const value = median(samples)
  const isMet = value >= (goal.atLeast ?? -Infinity) && value <= (goal.atMost ?? Infinity)
  return {
    name,
    value,
    least: Math.min(...samples),
    most: Math.max(...samples),
    samples: samples.length,
    unit,
    ...goal,
    isMet,
    detail,
  }
}

export const format = (value) =>
  Number(value.toPrecision(3)).toLocaleString('en', { maximumFractionDigits: 4 })

/** A store may delete a file while this looks. */
export function diskBytes(dir) {
  const sizeOf = (name) => statSync(join(dir, name), { throwIfNoEntry: false })?.size ?? 0
  return readdirSync(dir, { recursive: true }).reduce((sum, name) => sum + sizeOf(name), 0)
}

let scratch

/** A directory that is removed when the process ends. */
export function scratchDir() {
  if (!scratch) {
    scratch = mkdtempSync(join(tmpdir(), 'joindag-bench-'))
    process.on('exit', () => rmSync(scratch, { recursive: true, force: true }))
  }
  return mkdtempSync(join(scratch, 'dir-'))
}

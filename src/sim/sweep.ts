import { existsSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { toHex, utf8 } from '../core/bytes.ts'
import { sha256 } from '../core/hash.ts'
import { jsonIn } from '../core/json.ts'
import { Refusal } from '../core/refusal.ts'
import { replaceFile } from '../files/text-file.ts'
import { isPlugInPath } from './adversary.ts'
import { METRICS, type Metric, type Results } from './results.ts'
import type { Scenario } from './scenario.ts'
import { type Overrides, readScenario } from './scenario-file.ts'
import { SimThread } from './sim-thread.ts'
import { type Estimate, estimate } from './statistics.ts'

const MAX_RUNS = 1_000_000
/** The version of a saved run. It is hashed into the file's name, so runs of another version are done again. */
const FORMAT_VERSION = 2

export interface SweepPlan {
  path: string
  /** The same in every run. */
  overrides: Overrides
  /** Every combination of these values is a point. */
  varied: Record<string, string[]>
  /** Runs of each point, with seeds that count up from the scenario's. */
  seeds: number
  outDir: string
  threads: number
  /** Runs only every `of`th run, starting with the `index`th, which counts from 1. */
  shard?: { index: number; of: number }
  onProgress?(done: number, total: number): void
}

export type SavedRun = Omit<Results, 'writes' | 'peers'>

export interface Point {
  settings: Overrides
  metrics: Record<Metric, Estimate>
}

export interface Sweep {
  scenario: string
  /** Runs in the whole sweep, and those that this and other shards have finished. */
  planned: number
  finished: number
  points: Point[]
  /** The scenario of the first point's first run. */
  firstScenario: Scenario
  runs: { settings: Overrides; results: SavedRun }[]
}

interface Run {
  settings: Overrides
  scenario: Scenario
  file: string
}

async function runsOf({ path, overrides, varied, seeds, outDir }: SweepPlan): Promise<Run[]> {
  const total = Object.values(varied).reduce((count, values) => count * values.length, seeds)
  if (total > MAX_RUNS)
    throw new Refusal(
      'USAGE',
      `that is ${total} runs, and the limit is ${MAX_RUNS}; vary less, or use fewer seeds`,
    )
  let points: Overrides[] = [{}]
  for (const [key, values] of Object.entries(varied))
    points = points.flatMap((point) => values.map((value) => ({ ...point, [key]: value })))

  const runs: Run[] = []
  for (const settings of points) {
    const base = await readScenario(path, { ...overrides, ...settings })
    // A plug-in counts by its text, not its path, which may differ between the machines of a cluster.
    const adversaries = base.adversaries.map(async (adversary) =>
      isPlugInPath(adversary.kind)
        ? { ...adversary, kind: await readFile(adversary.kind, 'utf8') }
        : adversary,
    )
    const identity = JSON.stringify([
      FORMAT_VERSION,
      { ...base, seed: 0, adversaries: await Promise.all(adversaries) },
    ])
    const name = toHex(sha256(utf8(identity))).slice(0, 16)
    for (let seed = base.seed; seed < base.seed + seeds; seed++)
      runs.push({ settings, scenario: { ...base, seed }, file: join(outDir, 'runs', `${name}-${seed}.json`) })
  }
  return runs
}

/** Null if it has not been run, or its file did not survive whole. */
async function readRun({ file }: Run): Promise<SavedRun | null> {
  if (!existsSync(file)) return null
  const saved = jsonIn(await readFile(file, 'utf8')) as SavedRun | undefined
  return saved?.summary ? saved : null
}

async function runAll(runs: Run[], { threads, onProgress }: SweepPlan): Promise<void> {
  const queue: Run[] = []
  for (const run of runs.toReversed()) if (!(await readRun(run))) queue.push(run)
  let done = runs.length - queue.length
  onProgress?.(done, runs.length)
  const lanes = Array.from({ length: Math.min(threads, queue.length) }, () => new SimThread())
  try {
    await Promise.all(
      lanes.map(async (thread) => {
        for (let run = queue.pop(); run; run = queue.pop()) {
          const { writes: _writes, peers: _peers, ...kept } = await thread.run(run.scenario)
          await replaceFile(run.file, `${JSON.stringify(kept)}\n`)
          onProgress?.(++done, runs.length)
        }
      }),
    )
  } finally {
    await Promise.all(lanes.map((thread) => thread.close()))
  }
}

/** Does the runs that `outDir` lacks, and sums up all that it then has. The result does not depend on who ran which. */
export async function sweep(plan: SweepPlan): Promise<Sweep> {
  const all = await runsOf(plan)
  const { index, of } = plan.shard ?? { index: 1, of: 1 }
  await runAll(
    all.filter((_, i) => i % of === index - 1),
    plan,
  )

  const runs: Sweep['runs'] = []
  const byPoint = new Map<Overrides, SavedRun[]>(all.map(({ settings }) => [settings, []]))
  for (const run of all) {
    const results = await readRun(run)
    if (!results) continue
    runs.push({ settings: run.settings, results })
    byPoint.get(run.settings)!.push(results)
  }
  const points = [...byPoint].map(([settings, saved]) => {
    const metrics = (Object.keys(METRICS) as Metric[]).map((metric) => [
      metric,
      estimate(saved.flatMap(({ summary }) => summary[metric] ?? [])),
    ])
    return { settings, metrics: Object.fromEntries(metrics) }
  })
  const firstScenario = all[0]!.scenario
  return {
    scenario: firstScenario.name,
    planned: all.length,
    finished: runs.length,
    points,
    firstScenario,
    runs,
  }
}

import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { type Command, Option } from 'commander'
import { parse } from 'yaml'
import { Refusal } from '../../core/refusal.ts'
import { replaceFile } from '../../files/text-file.ts'
import { mustBe, oneOf, parseGiven } from '../../runtime/value-schemas.ts'
import { excessInYaml } from '../../runtime/yaml-bounds.ts'
import { BUILT_IN } from '../../sim/adversary.ts'
import { runFiles, summaryRows } from '../../sim/report/run-report.ts'
import { formatEstimate, HEADLINE, nameOf, sweepFiles } from '../../sim/report/sweep-report.ts'
import type { Results } from '../../sim/results.ts'
import type { Scenario } from '../../sim/scenario.ts'
import { type Overrides, readScenario } from '../../sim/scenario-file.ts'
import { SimThread } from '../../sim/sim-thread.ts'
import type { OnProgress } from '../../sim/simulate.ts'
import { type SweepPlan, sweep } from '../../sim/sweep.ts'
import { INVARIANTS } from '../../sim/violation.ts'
import { CORES } from '../../threads/thread-pool.ts'
import { keepHeapSmall } from '../heap.ts'
import { interrupted } from '../interrupt.ts'
import { example, jsonOption, parsedOption } from '../options.ts'
import { count, note, ProgressLine, report, table } from '../output.ts'
import { wholeOption } from '../whole-option.ts'

/** Failures that a sweep prints. Its report has them all. */
const MAX_FAILURES_SHOWN = 10

interface CommonOptions {
  seed?: number
  set?: Overrides
  json?: boolean
}

function pairOption<T>(flags: string, help: string, read: (text: string) => T): Option {
  const option = new Option(flags, help)
  return option.argParser((text, earlier: Record<string, T> = {}) => {
    const [, key, value] = /^\s*([\w.]+)\s*=(.+)$/s.exec(text) ?? []
    if (!key) throw new Refusal('USAGE', `${option.long} must be KEY=VALUE, such as peers=50, not "${text}"`)
    return { ...earlier, [key]: read(value!.trim()) }
  })
}

/** The commas inside a value such as [10,50] do not divide it. */
function splitValues(text: string): string[] {
  const excess = excessInYaml(`[${text}]`)
  if (excess) throw new Refusal('USAGE', `a value of --vary ${excess}`)
  try {
    const values: unknown[] = parse(`[${text}]`, { logLevel: 'error' })
    return [...new Set(values.map((value) => (typeof value === 'string' ? value : JSON.stringify(value))))]
  } catch {
    throw new Refusal('USAGE', `--vary needs values with commas between them, such as 0,1,2, not "${text}"`)
  }
}

function parseShard(text: string): SweepPlan['shard'] {
  const [index = 0, of = 0] = /^(\d+)\/(\d+)$/.exec(text)?.slice(1).map(Number) ?? []
  if (index < 1 || index > of) throw mustBe('I/N, where I is from 1 to N', text)
  return { index, of }
}

const overridesOf = ({ set, seed }: CommonOptions): Overrides => ({
  ...set,
  ...(seed !== undefined && { seed: String(seed) }),
})

function replayCommand(path: string, seed: number, { seed: _seed, ...overrides }: Overrides): string {
  const sets = Object.entries(overrides).flatMap((setting) => ['--set', setting.join('=')])
  const quoted = (word: string): string =>
    /^[\w./=:,-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`
  return ['joindag', 'sim', 'run', path, '--seed', String(seed), ...sets].map(quoted).join(' ')
}

function describeViolation({ invariant, atMs, message }: NonNullable<Results['violation']>): string {
  return `"${INVARIANTS[invariant]}" broke at ${atMs / 1000} s: ${message}`
}

async function save(folder: string, files: Record<string, string>): Promise<void> {
  for (const [name, text] of Object.entries(files)) await replaceFile(join(folder, name), text)
  note(`Wrote ${join(folder, 'report.html')}, with its JSON and CSV files`)
}

async function play(scenario: Scenario, isLive: boolean, onProgress: OnProgress): Promise<Results> {
  if (!isLive) {
    const thread = new SimThread()
    return thread.run(scenario, onProgress).finally(() => thread.close())
  }
  const { keysLeftOut, runLive } = await import('../../sim/live/run-live.ts')
  const leftOut = keysLeftOut(scenario)
  if (leftOut.length > 0)
    note(
      `Live peers have this machine's clock, speed and TCP, so these have no effect: ${leftOut.join(', ')}`,
    )
  return runLive(scenario, interrupted(), onProgress)
}

async function runOne(
  path: string,
  options: CommonOptions & { out?: string; live?: boolean },
): Promise<void> {
  const scenario = await readScenario(path, overridesOf(options))
  const line = new ProgressLine()
  const results = await play(scenario, options.live === true, ({ epoch, epochs }) =>
    line.show(
      epoch < epochs ? 'Running' : 'Waiting for agreement',
      `: epoch ${epoch}${epoch < epochs ? ` of ${epochs}` : ''}`,
    ),
  ).finally(() => line.clear())
  const replay = replayCommand(path, scenario.seed, overridesOf(options)) + (options.live ? ' --live' : '')
  report(options, results, ({ summary, mode, seed }) => [
    `${scenario.name}: ${mode}, seed ${seed}`,
    ...table(summaryRows(summary)),
  ])
  if (options.out) await save(options.out, runFiles(results, scenario, replay))
  if (results.violation)
    throw new Refusal('INVARIANT_BROKEN', `${describeViolation(results.violation)}; to replay it: ${replay}`)
}

type SweepOptions = CommonOptions &
  Pick<SweepPlan, 'seeds' | 'threads' | 'shard'> & { out: string; vary?: SweepPlan['varied'] }

async function runSweep(path: string, options: SweepOptions): Promise<void> {
  const line = new ProgressLine()
  const overrides = overridesOf(options)
  let first: { done: number; atMs: number } | undefined
  const found = await sweep({
    ...options,
    path,
    overrides,
    varied: options.vary ?? {},
    outDir: options.out,
    onProgress(done, total) {
      first ??= { done, atMs: Date.now() }
      const leftS = Math.round((((Date.now() - first.atMs) / (done - first.done)) * (total - done)) / 1000)
      line.show(
        'Sweeping',
        `: ${done} of ${count(total, 'run')}${done > first.done ? `, about ${leftS} s left` : ''}`,
      )
    },
  }).finally(() => line.clear())

  const { runs, firstScenario: _firstScenario, ...summary } = found
  const failures = runs.flatMap(({ settings, results: { violation, seed } }) => {
    if (!violation) return []
    const replay = replayCommand(path, seed, { ...overrides, ...settings })
    return { message: describeViolation(violation), replay }
  })
  const splits = runs.flatMap(({ settings, results: { split, seed } }) =>
    split ? { settings, seed, ...split } : [],
  )
  report(options, { ...summary, failures, splits }, ({ scenario, finished, planned, points }) => [
    `${scenario}: ${finished} of ${count(planned, 'run')} are done; means with their 95% confidence intervals`,
    ...table([
      ['point', ...HEADLINE],
      ...points.map(({ settings, metrics }) => [
        nameOf(settings) || 'all',
        ...HEADLINE.map((metric) => formatEstimate(metrics[metric])),
      ]),
    ]),
    splits.length > 0 && `${count(splits.length, 'run')} had a split that only an operator could end`,
  ])
  await save(options.out, sweepFiles(found, failures))
  for (const { message, replay } of failures.slice(0, MAX_FAILURES_SHOWN))
    note(`${message}; to replay it: ${replay}`)
  if (failures.length > 0)
    throw new Refusal('INVARIANT_BROKEN', `${count(failures.length, 'run')} broke an invariant`)
}

export function define(command: Command): void {
  const withScenario = (name: string): Command =>
    command
      .command(name)
      .argument('<scenario>', 'a YAML or JSON file, or the name of a bundled scenario, such as quick')
      .addOption(wholeOption('--seed <n>', "the seed, in place of the scenario's", 0))
      .addOption(
        pairOption(
          '--set <key=value>',
          'change a key of the scenario, such as workloads.0.perEpoch=20',
          String,
        ),
      )
      .addOption(jsonOption())
      .hook('preAction', keepHeapSmall)
  example(command, `joindag sim run quick --out results`)

  example(withScenario('run'), `joindag sim run quick --seed 7 --out results`)
    .description('run a scenario in virtual time, and check its invariants')
    .option('--out <dir>', 'write JSON, CSV and an HTML report there')
    .option('--live', 'run it on real libp2p peers, in real time')
    .action(runOne)

  example(withScenario('sweep'), `joindag sim sweep quick --vary peers=10,30 --seeds 8 --out sweep`)
    .description('run many settings and seeds; run it again to resume')
    .addOption(
      pairOption('--vary <key=values>', 'try each of these values, with commas between them', splitValues),
    )
    .addOption(wholeOption('--seeds <n>', 'runs of each setting, with seeds that count up', 1).default(10))
    .option('--out <dir>', 'where runs are kept, and the report is written', 'sweep')
    .addOption(wholeOption('--threads <n>', 'runs at a time', 1, 1024).default(CORES))
    .addOption(parsedOption('--shard <i/n>', 'do only the ith of n shares, counting from 1', parseShard))
    .action(runSweep)

  example(command.command('adversary <name>'), 'joindag sim adversary late > mine.mjs')
    .description(`print a plug-in to start your own from: ${Object.keys(BUILT_IN).join(', ')}`)
    .action(async (given: string) => {
      const name = parseGiven('the name', oneOf(...Object.keys(BUILT_IN)), given)
      process.stdout.write(await readFile(new URL(`../../sim/adversaries/${name}.js`, import.meta.url)))
    })
}

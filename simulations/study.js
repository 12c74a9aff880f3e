// npm run study -- [feedback] [voiding] [epoch-length] [notaries]
// Runs the sweeps behind docs/study.md, and rewrites its plots. Finished runs are kept in .study/, so it resumes.
import { fileURLToPath } from 'node:url'
import { table } from '../dist/cli/output.js'
import { replaceFile } from '../dist/files/text-file.js'
import { formatNumber, page, tableOf } from '../dist/runtime/markup.js'
import { plot } from '../dist/runtime/plot.js'
import { byEpoch } from '../dist/sim/report/run-plots.js'
import { formatEstimate } from '../dist/sim/report/sweep-report.js'
import { estimate, mean, quantile } from '../dist/sim/statistics.js'
import { sweep } from '../dist/sim/sweep.js'
import { CORES } from '../dist/threads/thread-pool.js'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

async function runs(name, varied, seeds, overrides = {}) {
  const found = await sweep({
    path: `simulations/study/${name}.yaml`,
    overrides,
    varied: Object.fromEntries(Object.entries(varied).map(([key, values]) => [key, values.map(String)])),
    seeds,
    outDir: '.study',
    threads: CORES,
    onProgress: (done, total) =>
      (done === total || done % Math.ceil(total / 10) === 0) && console.error(`${name}: ${done} of ${total}`),
  })
  for (const { settings, results } of found.runs)
    if (results.violation)
      console.error(`${name} ${JSON.stringify(settings)}, seed ${results.seed}: ${results.violation.message}`)
  // Picks the runs of one point, by its values in the order of `varied`.
  return (...values) =>
    found.runs
      .filter(({ settings }) => Object.values(settings).join() === values.join())
      .map(({ results }) => results)
}

async function feedback() {
  const loads = {
    light: { 'workloads.0.perEpoch': '20' },
    steady: {},
    rising: { 'workloads.0.shape': 'rising', 'workloads.0.perEpoch': '64' },
    bursty: { 'workloads.0.shape': 'bursty', 'workloads.0.perEpoch': '80' },
  }
  const plots = {}
  const rows = [['Load', 'Threshold', 'Lowest z', 'Deltas an epoch', 'Full epochs', 'Work per write']]
  for (const [load, overrides] of Object.entries(loads)) {
    const both = (await runs('feedback', {}, 2, overrides))()
    const line = (name, read, style) => ({ name, style, points: byEpoch(both[0].epochs, read) })
    plots[`feedback-${load}`] = plot(
      `Feedback under ${load} load`,
      { label: 'Epoch' },
      { label: 'Zero bits, or deltas' },
      [
        line('threshold', (row) => row.thresholds[0]),
        line('lowest z if full', (row) => row.kthZ[0] || null, 'dots'),
        line('target', () => 16, 'dashed'),
        line('deltas', (row) => row.deltas),
      ],
    )
    const late = both.flatMap(({ epochs }) => epochs.slice(20))
    const span = (values) =>
      values.length > 0 ? `${quantile(values, 0)} to ${quantile(values, 1)}` : 'never full'
    rows.push([
      load,
      span(late.map((row) => row.thresholds[0])),
      span(late.map((row) => row.kthZ[0]).filter(Boolean)),
      formatNumber(mean(late.map((row) => row.deltas))),
      `${Math.round(100 * mean(late.map((row) => Number(row.deltas === 32))))}%`,
      formatNumber(mean(late.flatMap((row) => row.workPerWrite ?? []))),
    ])
  }
  return { plots, tables: [rows] }
}

async function voiding() {
  const windows = [0, 1, 2, 8, 'unbounded']
  const depths = [1, 2, 4, 8, 16]
  const varied = {
    'adversaries.0.kind': ['late', 'rewriter'],
    reorgWindow: windows,
    'adversaries.0.options.depth': depths,
  }
  const at = await runs('voiding', varied, 5)
  /** The cheaper of the two attacks, among those that win with most seeds. */
  function cost(window, depth) {
    const attacks = varied['adversaries.0.kind'].map((kind) => {
      const wins = at(kind, window, depth).filter(({ epochs }) => epochs[36 - depth].isAdversarys)
      return { kind, ...estimate(wins.map(({ summary }) => summary.adversaryWork)) }
    })
    return attacks.filter((attack) => attack.runs >= 3).sort((a, b) => a.mean - b.mean)[0]
  }
  const series = windows.map((window) => ({
    name: String(window),
    style: 'marked',
    points: depths.flatMap((depth, x) => (cost(window, depth) ? { x, y: cost(window, depth).mean } : [])),
  }))
  const cell = (attack) => (attack ? `${formatEstimate(attack)} (${attack.kind})` : 'neither wins')
  const honest = (depth) => mean(at('late', 0, 16).map(({ summary }) => depth * 16 * summary.workPerWrite))
  return {
    plots: {
      voiding: plot(
        'Cost of undoing epochs, by reorgWindow',
        { label: 'Epochs undone', names: depths.map(String) },
        { label: 'Tries', isLog: true },
        series,
      ),
    },
    tables: [
      [
        ['reorgWindow', ...depths.map((depth) => `Depth ${depth}`)],
        ...windows.map((window) => [String(window), ...depths.map((depth) => cell(cost(window, depth)))]),
        ['Honest work', ...depths.map((depth) => formatNumber(honest(depth)))],
      ],
    ],
  }
}

/** The least-squares line through the points, as a function. */
function lineThrough(points) {
  const [x0, y0] = [mean(points.map(({ x }) => x)), mean(points.map(({ y }) => y))]
  const slope =
    mean(points.map(({ x, y }) => (x - x0) * (y - y0))) / mean(points.map(({ x }) => (x - x0) ** 2))
  return (x) => y0 + slope * (x - x0)
}

async function epochLength() {
  const lengths = [400, 500, 600, 750, 1000, 1250, 1500, 2000]
  const busy = (results) => results.flatMap(({ epochs }) => epochs.slice(14))
  const byLength = await runs('epoch-length', { peers: [100, 1000], epochMs: lengths }, 1)
  const deltas = (peers, epochMs) => mean(busy(byLength(peers, epochMs)).map((row) => row.deltas))
  const shortest = (peers) =>
    lengths.find((_, i) => lengths.slice(i).every((epochMs) => deltas(peers, epochMs) >= 0.9 * 64))

  const sizes = [30, 100, 300, 1000, 3000]
  const bySize = await runs('epoch-length', { peers: sizes }, 2, { epochMs: '3000', epochs: '18' })
  const measured = sizes.map((peers) => ({
    x: peers,
    y: mean(busy(bySize(peers)).map((row) => row.agreementMs)),
  }))
  const line = lineThrough(measured.map(({ x, y }) => ({ x: Math.log(x), y })))
  const agreementMs = (peers) => measured.find(({ x }) => x === peers)?.y ?? line(Math.log(peers))
  const projected = (shortest(1000) * agreementMs(100_000)) / agreementMs(1000)
  return {
    plots: {
      'epoch-length': plot(
        'Deltas included, by epoch length',
        { label: 'Epoch (ms)' },
        { label: 'Deltas an epoch, of 64' },
        [100, 1000].map((peers) => ({
          name: `${peers} peers`,
          style: 'marked',
          points: lengths.map((x) => ({ x, y: deltas(peers, x) })),
        })),
      ),
      agreement: plot(
        'Time for a full checkpoint to reach every peer',
        { label: 'Peers', isLog: true },
        { label: 'ms' },
        [
          { name: 'simulated', style: 'dots', points: measured },
          {
            name: 'fitted to log(peers)',
            style: 'dashed',
            points: [30, 100_000].map((x) => ({ x, y: line(Math.log(x)) })),
          },
        ],
      ),
    },
    tables: [
      [
        [
          'Peers',
          'Time to agreement (ms)',
          'Shortest epoch that stays full (ms)',
          'Shortest that also agrees before it ends (ms)',
        ],
        ...[100, 1000, 100_000].map((peers) => [
          formatNumber(peers) + (peers > 1000 ? ', projected' : ''),
          ...[agreementMs(peers), peers > 1000 ? projected : shortest(peers), agreementMs(peers) / 0.3].map(
            formatNumber,
          ),
        ]),
      ],
    ],
  }
}

const NOTARY_SEEDS = 3

/** One figure over the runs of a point, as a mean with its interval. */
const figureOf = (results, metric) => estimate(results.flatMap(({ summary }) => summary[metric] ?? []))

/** The mean of the runs' median times to finality, and the longest time in any of them. */
const finalityCells = (results) => [
  formatEstimate(figureOf(results, 'finalityMedianMs')),
  formatNumber(Math.max(...results.map(({ summary }) => summary.finalityMaxMs ?? Infinity))),
]
const FINALITY_COLUMNS = ['All vote: median (ms)', 'Longest', 'Some silent: median (ms)', 'Longest']

async function finalityBySetSize() {
  const rows = [['Notaries', 'Silent', ...FINALITY_COLUMNS, 'Sent by a peer when all vote (kB/s)']]
  for (const notaries of [4, 7, 10, 16]) {
    const spare = Math.floor((notaries - 1) / 3)
    const at = await runs(
      'finality',
      { notaries: [notaries], 'adversaries.0.count': [0, spare] },
      NOTARY_SEEDS,
    )
    rows.push([
      String(notaries),
      String(spare),
      ...finalityCells(at(notaries, 0)),
      ...finalityCells(at(notaries, spare)),
      formatNumber(figureOf(at(notaries, 0), 'sentKBps').mean),
    ])
  }
  return rows
}

async function finalityByEpochLength() {
  const lengths = [400, 500, 1000, 2000, 5000]
  const at = await runs('finality', { epochMs: lengths, 'adversaries.0.count': [0, 1] }, NOTARY_SEEDS)
  const series = ['all four vote', 'one is silent'].map((name, silent) => ({
    name,
    style: 'marked',
    points: lengths.map((epochMs, x) => {
      const { mean: y, margin } = figureOf(at(epochMs, silent), 'finalityMedianMs')
      return { x, y, margin }
    }),
  }))
  return {
    svg: plot(
      'Time until a write is final, by epoch length',
      { label: 'Epoch (ms)', names: lengths.map(String) },
      { label: 'ms, median' },
      series,
    ),
    rows: [
      ['Epoch (ms)', ...FINALITY_COLUMNS],
      ...lengths.map((ms) => [formatNumber(ms), ...finalityCells(at(ms, 0)), ...finalityCells(at(ms, 1))]),
    ],
  }
}

async function attacksOnNotaries() {
  const kinds = ['late', 'rewriter', 'grinder', 'censor', 'outweigh']
  const networks = {
    Open: {},
    'Notaries, attacker outside': { notaries: '4' },
    'Notaries, attacker among them': { notaries: '4', 'adversaries.0.notary': 'true' },
  }
  const rows = [['Attack', 'Network', 'Epochs won', 'Deepest fork', 'Inclusion, p95 (ms)', 'Writes included']]
  function row(kind, network, results) {
    const total = (metric) => results.reduce((sum, { summary }) => sum + summary[metric], 0)
    return [
      kind,
      network,
      formatNumber(figureOf(results, 'adversaryEpochs').mean),
      String(Math.max(...results.map(({ summary }) => summary.maxForkDepth))),
      formatEstimate(figureOf(results, 'inclusionP95Ms')),
      `${total('included')} of ${total('writes')}`,
    ]
  }
  const calm = await runs('notary-attacks', { notaries: [0, 4] }, NOTARY_SEEDS, { adversaries: '[]' })
  rows.push(row('none', 'Open', calm(0)), row('none', 'Notaries', calm(4)))
  const attacked = []
  for (const [network, overrides] of Object.entries(networks))
    attacked.push([
      network,
      await runs('notary-attacks', { 'adversaries.0.kind': kinds }, NOTARY_SEEDS, overrides),
    ])
  for (const kind of kinds) for (const [network, at] of attacked) rows.push(row(kind, network, at(kind)))
  return rows
}

async function notaries() {
  const bySize = await finalityBySetSize()
  const byLength = await finalityByEpochLength()
  return { plots: { finality: byLength.svg }, tables: [bySize, byLength.rows, await attacksOnNotaries()] }
}

const PARTS = { feedback, voiding, 'epoch-length': epochLength, notaries }
const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS)
if (wanted.some((name) => !Object.hasOwn(PARTS, name))) {
  console.error(`Usage: npm run study -- [${Object.keys(PARTS).join(' | ')}]…`)
  process.exit(2)
}
const body = []
for (const name of wanted) {
  const { plots, tables } = await PARTS[name]()
  for (const [file, svg] of Object.entries(plots))
    await replaceFile(`simulations/study/${file}.svg`, svg.text)
  for (const rows of tables) console.log(`${table(rows).join('\n')}\n`)
  body.push(tables.map(tableOf), Object.values(plots))
}
await replaceFile('.study/report.html', page('Join-DAG in simulation', body))
console.error('Wrote .study/report.html, and the plots in simulations/study/')

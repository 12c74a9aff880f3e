import { CATEGORIES, CATEGORY_NAMES } from '../../protocol/constants.ts'
import { formatNumber, html, page, tableOf } from '../../runtime/markup.ts'
import { plot, type Series } from '../../runtime/plot.ts'
import { type EpochRow, METRICS, type Metric, type Results, type Summary } from '../results.ts'
import { csvOf } from './csv.ts'

export function summaryRows(summary: Summary): string[][] {
  return Object.entries(METRICS).map(([metric, label]) => [label, formatNumber(summary[metric as Metric])])
}

export function byEpoch(
  epochs: readonly EpochRow[],
  read: (row: EpochRow) => number | null,
): Series['points'] {
  return epochs.flatMap((row) => (read(row) === null ? [] : { x: row.epoch, y: read(row)! }))
}

function ranked(values: number[]): Series['points'] {
  return values.toSorted((a, b) => a - b).map((y, i) => ({ x: (100 * (i + 1)) / values.length, y }))
}

function pageOf(results: Results, replay: string): string {
  const { scenario, seed, mode, violation, summary, trafficMs } = results
  const { epochs, writes, forks, peers, bans, adversaries } = results
  const epoch = { label: 'Epoch' }
  const traffic = (name: 'sentBytes' | 'receivedBytes'): Series => ({
    name: name.replace('Bytes', ''),
    points: ranked(peers.map((peer) => peer[name] / Math.max(1, trafficMs))),
  })
  const thresholds = CATEGORIES.map((category) => ({
    name: CATEGORY_NAMES[category],
    points: byEpoch(epochs, (row) => row.thresholds[category]),
  }))
  const plots = [
    plot('Inclusion delay', { label: 'Percentile of writes' }, { label: 'ms' }, [
      { points: ranked(writes.flatMap(({ delayMs }) => delayMs ?? [])) },
    ]),
    plot('Time to agreement', epoch, { label: 'ms after the checkpoint was due' }, [
      { points: byEpoch(epochs, (row) => row.agreementMs) },
    ]),
    plot('Forks and their depth', epoch, { label: 'Epochs undone' }, [
      { style: 'dots', points: forks.map((fork) => ({ x: fork.epoch, y: fork.depth })) },
    ]),
    plot('Thresholds', epoch, { label: 'Zero bits' }, thresholds),
    plot('Work per write', epoch, { label: 'Tries, mean', isLog: true }, [
      { points: byEpoch(epochs, (row) => row.workPerWrite) },
    ]),
    plot('Bandwidth per peer', { label: 'Percentile of peers' }, { label: 'kB/s' }, [
      traffic('sentBytes'),
      traffic('receivedBytes'),
    ]),
    plot('Deltas included', epoch, { label: 'Deltas' }, [{ points: byEpoch(epochs, (row) => row.deltas) }]),
  ]
  const adversaryRows = adversaries.map(({ kind, work, counts }) => [
    kind,
    formatNumber(work),
    Object.entries(counts)
      .map(([name, count]) => `${name} ${formatNumber(count)}`)
      .join(', '),
  ])
  const banRows = bans.map(({ reason, isHonest, forMs, count }) => [
    reason,
    isHonest ? 'honest' : 'adversary',
    `${forMs / 1000} s`,
    formatNumber(count),
  ])
  return page(
    `${scenario}: ${mode}, seed ${seed}`,
    violation
      ? html`<p class="broken">Broken at ${violation.atMs} ms (${violation.invariant}): ${violation.message}</p>`
      : html`<p>Every invariant held.</p>`,
    html`<p>To run it again: <code>${replay}</code></p><div class="plots">${plots}</div>`,
    tableOf([['Figure', 'Value'], ...summaryRows(summary)]),
    adversaries.length > 0 ? tableOf([['Adversary', 'Work', 'Its counts'], ...adversaryRows]) : null,
    bans.length > 0 ? tableOf([['Why a peer was dropped', 'Who', 'Ban', 'Times'], ...banRows]) : null,
  )
}

/** The files of one run, by name. */
export function runFiles(results: Results, replay: string): Record<string, string> {
  return {
    'results.json': `${JSON.stringify(results)}\n`,
    'summary.csv': csvOf([{ scenario: results.scenario, seed: results.seed, ...results.summary }]),
    'epochs.csv': csvOf(results.epochs),
    'writes.csv': csvOf(results.writes),
    'forks.csv': csvOf(results.forks),
    'peers.csv': csvOf(results.peers),
    'report.html': pageOf(results, replay),
  }
}

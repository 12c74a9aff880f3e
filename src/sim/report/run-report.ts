import { formatNumber, html, tableOf } from '../../runtime/markup.ts'
import { asPlayed } from '../random-faults.ts'
import { METRICS, type Metric, type Results, type Summary } from '../results.ts'
import type { Scenario } from '../scenario.ts'
import { csvOf } from './csv.ts'
import { incidentList, incidentsOf } from './incidents.ts'
import { figureTiles, plotGrid, reportPage, section } from './layout.ts'
import { chartsOverEpochs, distributionCharts } from './run-plots.ts'
import { mainFigures, runVerdict } from './run-verdict.ts'
import { scenarioFacts } from './scenario-facts.ts'

export function summaryRows(summary: Summary): string[][] {
  return Object.entries(METRICS).map(([metric, label]) => [label, formatNumber(summary[metric as Metric])])
}

function pageOf(results: Results, given: Scenario, replay: string): string {
  const { seed, mode, summary, bans, adversaries } = results
  const scenario = asPlayed(given)
  const isLive = mode === 'live'
  // Live peers keep the machine's clock, whatever the scenario says.
  const incidents = incidentsOf(isLive ? { ...scenario, clockSteps: [] } : scenario)
  const epoch = { label: 'Epoch', reaches: scenario.epochs, marks: incidents }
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
  return reportPage(
    `${scenario.name}: ${mode}, seed ${seed}`,
    runVerdict(results, scenario),
    figureTiles(mainFigures(results, scenario)),
    html`<p>To run it again: <code>${replay}</code></p>`,
    section(
      'The scenario',
      given.randomFaults ? html`<p>The seed drew this network, and its faults and adversaries.</p>` : null,
      scenarioFacts(scenario, isLive),
      incidentList(incidents, scenario.epochs),
    ),
    section(
      'Epoch by epoch',
      html`<p>A write is included once its own peer holds the epoch that has it for good. Time to agreement runs from when an epoch's checkpoint is due until the last peer has it. A fork is a branch that some peer took and then undid.</p>`,
      plotGrid(chartsOverEpochs(results, epoch)),
    ),
    section('Across writes and peers', plotGrid(distributionCharts(results))),
    adversaries.length > 0
      ? section('Adversaries', tableOf([['Adversary', 'Nonces tried', 'Its counts'], ...adversaryRows]))
      : null,
    bans.length > 0 ? section('Dropped peers', tableOf([['Why', 'Who', 'Ban', 'Times'], ...banRows])) : null,
    section('All figures', tableOf([['Figure', 'Value'], ...summaryRows(summary)])),
  )
}

/** The files of one run, by name. */
export function runFiles(results: Results, scenario: Scenario, replay: string): Record<string, string> {
  return {
    'results.json': `${JSON.stringify(results)}\n`,
    'summary.csv': csvOf([{ scenario: results.scenario, seed: results.seed, ...results.summary }]),
    'epochs.csv': csvOf(results.epochs),
    'writes.csv': csvOf(results.writes),
    'forks.csv': csvOf(results.forks),
    'peers.csv': csvOf(results.peers),
    'report.html': pageOf(results, scenario, replay),
  }
}

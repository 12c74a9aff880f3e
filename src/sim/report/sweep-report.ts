import { formatNumber, html, type Markup, tableOf } from '../../runtime/markup.ts'
import type { Series } from '../../runtime/plot.ts'
import { METRICS, type Metric } from '../results.ts'
import type { Overrides } from '../scenario-file.ts'
import type { Estimate } from '../statistics.ts'
import type { Point, Sweep } from '../sweep.ts'
import { csvOf } from './csv.ts'
import { incidentList, incidentsOf } from './incidents.ts'
import { type Chart, type Figure, figureTiles, plotGrid, reportPage, section, verdict } from './layout.ts'
import { scenarioFacts } from './scenario-facts.ts'
import { counted } from './wording.ts'

/** More would push the figures off the first screen. */
const MAX_FAILURES_IN_VERDICT = 3

export const HEADLINE: Metric[] = [
  'inclusionMedianMs',
  'agreementP95Ms',
  'forks',
  'maxForkDepth',
  'workPerWrite',
  'sentKBps',
  'deltasPerEpoch',
]

export const nameOf = (settings: Overrides): string =>
  Object.entries(settings)
    .map((setting) => setting.join('='))
    .join(' ')

/** `workloads.0.perEpoch=4` becomes `perEpoch=4`. */
const shortNameOf = (settings: Overrides): string => nameOf(settings).replace(/\S+\.(?=\w+=)/g, '')

export function formatEstimate({ mean, margin }: Estimate): string {
  return formatNumber(mean) + (margin === null ? '' : ` ± ${formatNumber(margin)}`)
}

/** The first varied key runs along the x axis, and each combination of the others is a line. */
function sweepChart(points: readonly Point[], metric: Metric): Chart {
  const [key = ''] = Object.keys(points[0]!.settings)
  const names = [...new Set(points.map(({ settings }) => settings[key] ?? ''))]
  const lines = new Map<string, Series>()
  for (const point of points) {
    const { [key]: place = '', ...rest } = point.settings
    const name = shortNameOf(rest)
    const line = lines.get(name) ?? { name, style: 'marked', points: [] }
    const { mean, margin } = point.metrics[metric]
    if (mean !== null) line.points.push({ x: names.indexOf(place), y: mean, margin })
    lines.set(name, line)
  }
  // A whole label is too long for a plot's title, so what follows its name goes on the y axis.
  const [title, ...measure] = METRICS[metric].split(/, | \(|\)/).filter(Boolean)
  return [title!, { label: key, names }, { label: measure.join(', ') || 'mean' }, [...lines.values()]]
}

export interface Failure {
  message: string
  replay: string
}

const describeFailure = ({ message, replay }: Failure): Markup => html`${message}<br><code>${replay}</code>`

function sweepVerdict({ planned, finished, runs }: Sweep, failures: readonly Failure[]): Markup {
  const splits = runs.filter(({ results }) => results.split).length
  const held = finished > 0 ? `Every invariant held in ${counted(finished, 'run')}` : 'No run is done yet'
  return verdict(
    failures.length > 0,
    failures.length > 0 ? `${failures.length} of ${counted(finished, 'run')} broke an invariant` : held,
    finished < planned &&
      `Only ${finished} of ${counted(planned, 'run')} are done. Run the sweep without --shard for the rest.`,
    splits > 0 && `${counted(splits, 'run')} had a split that only an operator could end.`,
    ...failures.slice(0, MAX_FAILURES_IN_VERDICT).map(describeFailure),
    failures.length > MAX_FAILURES_IN_VERDICT && 'The others are at the end of this page.',
  )
}

function figureOf({ metrics }: Point, metric: Metric): Figure {
  const { mean, margin } = metrics[metric]
  return {
    name: METRICS[metric],
    value: formatNumber(mean),
    note: margin === null ? '' : `± ${formatNumber(margin)}`,
  }
}

function pageOf(sweep: Sweep, failures: readonly Failure[]): string {
  const { scenario, points, firstScenario } = sweep
  const hasFinality = points.some(({ metrics }) => metrics.finalityMedianMs.mean !== null)
  const main = hasFinality ? HEADLINE.toSpliced(1, 0, 'finalityMedianMs') : HEADLINE
  const first = points[0]!
  const firstName = nameOf(first.settings)
  const figures =
    points.length === 1
      ? figureTiles(main.map((metric) => figureOf(first, metric)))
      : tableOf([
          ['Setting', ...main.map((metric) => METRICS[metric])],
          ...points.map((point) => [
            nameOf(point.settings),
            ...main.map((metric) => formatEstimate(point.metrics[metric])),
          ]),
        ])
  const allFigures = tableOf([
    ['Figure', ...points.map(({ settings }) => nameOf(settings) || 'Value')],
    ...(Object.keys(METRICS) as Metric[]).map((metric) => [
      METRICS[metric],
      ...points.map((point) => formatEstimate(point.metrics[metric])),
    ]),
  ])
  const rest = failures.slice(MAX_FAILURES_IN_VERDICT)
  return reportPage(
    `${scenario}: a sweep of ${counted(points.length, 'setting')}, ${counted(sweep.planned / points.length, 'seed')} each`,
    sweepVerdict(sweep, failures),
    figures,
    html`<p>Each figure is a mean over seeds, with its 95% confidence interval.</p>`,
    section(
      'The scenario',
      firstName ? html`<p>This is the first setting, <code>${firstName}</code>.</p>` : null,
      scenarioFacts(firstScenario),
      incidentList(incidentsOf(firstScenario), firstScenario.epochs),
    ),
    points.length > 1
      ? section('Setting by setting', plotGrid(main.map((metric) => sweepChart(points, metric))))
      : null,
    section('All figures', html`<details><summary>Show the table</summary>${allFigures}</details>`),
    rest.length > 0
      ? section(
          'More broken runs',
          rest.map((failure) => html`<p>${describeFailure(failure)}</p>`),
        )
      : null,
  )
}

/** The files of a sweep, by name. */
export function sweepFiles(sweep: Sweep, failures: readonly Failure[]): Record<string, string> {
  const { scenario, planned, finished, points, runs } = sweep
  const metrics = Object.keys(METRICS) as Metric[]
  const columns = ({ settings, metrics: estimates }: Point): object => ({
    ...settings,
    runs: estimates.violations.runs,
    ...Object.fromEntries(
      metrics.flatMap((metric) => [
        [metric, estimates[metric].mean],
        [`${metric}.margin`, estimates[metric].margin],
      ]),
    ),
  })
  return {
    'sweep.json': `${JSON.stringify({ scenario, planned, finished, points, failures })}\n`,
    'points.csv': csvOf(points.map(columns)),
    'runs.csv': csvOf(
      runs.map(({ settings, results }) => ({ ...settings, seed: results.seed, ...results.summary })),
    ),
    'report.html': pageOf(sweep, failures),
  }
}

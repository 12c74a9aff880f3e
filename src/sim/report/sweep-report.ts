import { formatNumber, html, type Markup, page, tableOf } from '../../runtime/markup.ts'
import { plot, type Series } from '../../runtime/plot.ts'
import { METRICS, type Metric } from '../results.ts'
import type { Overrides } from '../scenario-file.ts'
import type { Estimate } from '../statistics.ts'
import type { Point, Sweep } from '../sweep.ts'
import { csvOf } from './csv.ts'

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

export function formatEstimate({ mean, margin }: Estimate): string {
  return formatNumber(mean) + (margin === null ? '' : ` ± ${formatNumber(margin)}`)
}

/** The first varied key runs along the x axis, and each combination of the others is a line. */
function sweepPlot(points: readonly Point[], metric: Metric): Markup {
  const [key = ''] = Object.keys(points[0]!.settings)
  const names = [...new Set(points.map(({ settings }) => settings[key] ?? ''))]
  const lines = new Map<string, Series>()
  for (const point of points) {
    const { [key]: place = '', ...rest } = point.settings
    const name = nameOf(rest).replace(/\S+\.(?=\w+=)/g, '')
    const line = lines.get(name) ?? { name, style: 'marked', points: [] }
    const { mean, margin } = point.metrics[metric]
    if (mean !== null) line.points.push({ x: names.indexOf(place), y: mean, margin })
    lines.set(name, line)
  }
  return plot(METRICS[metric], { label: key, names }, { label: 'Mean' }, [...lines.values()])
}

export interface Failure {
  message: string
  replay: string
}

/** The files of a sweep, by name. */
export function sweepFiles({ runs, ...sweep }: Sweep, failures: readonly Failure[]): Record<string, string> {
  const { scenario, planned, finished, points } = sweep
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
  const plots = HEADLINE.map((metric) => sweepPlot(points, metric))
  return {
    'sweep.json': `${JSON.stringify({ ...sweep, failures })}\n`,
    'points.csv': csvOf(points.map(columns)),
    'runs.csv': csvOf(
      runs.map(({ settings, results }) => ({ ...settings, seed: results.seed, ...results.summary })),
    ),
    'report.html': page(
      `${scenario}: ${finished} of ${planned} runs`,
      html`<p>Each figure is a mean over seeds, with its 95% confidence interval.</p>`,
      failures.map(({ message, replay }) => html`<p class="broken">${message}<br><code>${replay}</code></p>`),
      html`<div class="plots">${plots}</div>`,
      tableOf([
        ['Figure', ...points.map(({ settings }) => nameOf(settings) || 'Value')],
        ...metrics.map((metric) => [
          METRICS[metric],
          ...points.map((point) => formatEstimate(point.metrics[metric])),
        ]),
      ]),
    ),
  }
}

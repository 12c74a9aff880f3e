import { CATEGORIES, CATEGORY_NAMES } from '../../protocol/constants.ts'
import type { Axis, Series } from '../../runtime/plot.ts'
import type { EpochRow, Results } from '../results.ts'
import type { Chart } from './layout.ts'

function byEpoch(epochs: readonly EpochRow[], read: (row: EpochRow) => number | null): Series['points'] {
  return epochs.flatMap((row) => (read(row) === null ? [] : { x: row.epoch, y: read(row)! }))
}

function ranked(values: number[]): Series['points'] {
  return values.toSorted((a, b) => a - b).map((y, i) => ({ x: (100 * (i + 1)) / values.length, y }))
}

/** For each epoch, the longest that a write made in it waited. */
function longestWaits({ writes, epochMs }: Results, field: 'delayMs' | 'finalMs'): Series['points'] {
  const longest = new Map<number, number>()
  for (const { createdMs, [field]: waitMs } of writes) {
    const epoch = Math.floor(createdMs / epochMs)
    if (waitMs !== null) longest.set(epoch, Math.max(waitMs, longest.get(epoch) ?? 0))
  }
  return [...longest].map(([x, y]) => ({ x, y })).sort((a, b) => a.x - b.x)
}

/** `epoch` is the axis that they share, with its marks. */
export function chartsOverEpochs(results: Results, epoch: Axis): Chart[] {
  const { epochs, forks } = results
  const waits = [
    { name: 'until included', points: longestWaits(results, 'delayMs') },
    { name: 'until certified', points: longestWaits(results, 'finalMs') },
  ].filter(({ points }) => points.length > 0)
  const thresholds = CATEGORIES.map((category) => ({
    name: CATEGORY_NAMES[category],
    points: byEpoch(epochs, (row) => row.thresholds[category]),
  }))
  return [
    ['Longest wait of a write', { ...epoch, label: 'Epoch in which it was made' }, { label: 'ms' }, waits],
    [
      'Time to agreement',
      epoch,
      { label: 'ms after the checkpoint was due' },
      [{ points: byEpoch(epochs, (row) => row.agreementMs) }],
    ],
    ['Deltas included', epoch, { label: 'Deltas' }, [{ points: byEpoch(epochs, (row) => row.deltas) }]],
    [
      'Forks and their depth',
      epoch,
      { label: 'Epochs undone' },
      [{ style: 'dots', points: forks.map((fork) => ({ x: fork.epoch, y: fork.depth })) }],
    ],
    ['Thresholds', epoch, { label: 'Zero bits' }, thresholds],
    [
      'Work per write',
      epoch,
      { label: 'Tries, mean', isLog: true },
      [{ points: byEpoch(epochs, (row) => row.workPerWrite) }],
    ],
  ]
}

export function distributionCharts({ writes, peers, trafficMs }: Results): Chart[] {
  const ofWrites = { label: 'Percentile of writes' }
  const finals = ranked(writes.flatMap(({ finalMs }) => finalMs ?? []))
  const traffic = (name: 'sentBytes' | 'receivedBytes'): Series => ({
    name: name.replace('Bytes', ''),
    points: ranked(peers.map((peer) => peer[name] / Math.max(1, trafficMs))),
  })
  const certified: Chart = ['Time until certified', ofWrites, { label: 'ms' }, [{ points: finals }]]
  return [
    [
      'Inclusion delay',
      ofWrites,
      { label: 'ms' },
      [{ points: ranked(writes.flatMap(({ delayMs }) => delayMs ?? [])) }],
    ],
    ...(finals.length > 0 ? [certified] : []),
    [
      'Bandwidth per peer',
      { label: 'Percentile of peers' },
      { label: 'kB/s' },
      [traffic('sentBytes'), traffic('receivedBytes')],
    ],
  ]
}

import { cpSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { format, row, scratchDir } from '../measure.js'
import { networkFile, runNode, until } from '../processes.js'
import { Ledger } from '../workload.js'

const EPOCH_LENGTHS_MS = [2000, 1000, 750, 500, 400, 300]
const WARM_UP_EPOCHS = 4
const EPOCHS = 12
const START_MS = 6000

/** The 99th percentile of event-loop delay since the last call, in milliseconds. */
async function loopDelayMs({ api }) {
  const text = await (await fetch(`${api.url}/metrics`)).text()
  return 1000 * Number(/^joindag_event_loop_delay_p99_seconds (\S+)/m.exec(text)[1])
}

/** Five processes, two of them builders, on a state of 100,000 keys. Each epoch is offered 64 deltas of 8 ops. */
async function trial(template, { workload, open: first }, epochMs) {
  const network = await networkFile(first.epoch, epochMs, Date.now() + START_MS)
  const nodes = []
  for (let i = 0; i < 5; i++) {
    const dataDir = scratchDir()
    cpSync(template, dataDir, { recursive: true })
    nodes.push(
      await runNode(dataDir, [
        '--network',
        network,
        ...nodes.flatMap(({ address }) => ['--peer', address]),
        ...(i < 2 ? ['--builder'] : []),
      ]),
    )
  }
  const entry = nodes[4].api
  const measuredFrom = first.epoch + WARM_UP_EPOCHS
  const end = measuredFrom + EPOCHS
  let isMeasuring = false
  for (let parent = ''; ; await sleep(10)) {
    const { open } = await entry.status()
    if (open.epoch >= end) break
    if (String(open.prevTranscript) === parent) continue
    parent = String(open.prevTranscript)
    if (!isMeasuring && open.epoch >= measuredFrom)
      isMeasuring = Boolean(await Promise.all(nodes.map(loopDelayMs)))
    // A delta that is too late shows as an epoch that is not full.
    for (const { bytes } of workload.deltas(open, { rewrite: true }))
      await entry.submit(bytes).catch(() => undefined)
  }
  const delays = await Promise.all(nodes.map(loopDelayMs))
  const { clock } = await entry.status()
  await until(async () =>
    (await Promise.all(nodes.map(({ api }) => api.status()))).every(({ head }) => head.epoch >= end),
  )
  const held = await Promise.all(nodes.map(({ api }) => api.recentEpochs()))
  const measured = held.map((epochs) => epochs.filter(({ epoch }) => epoch >= measuredFrom && epoch < end))
  const full = measured[0].filter(({ counts }) => counts.join() === '32,16,16').length
  const agree = new Set(measured.map(([last]) => String(last.transcript))).size === 1
  await Promise.all(nodes.map((node) => node.stop()))
  return {
    epochMs,
    full,
    worstDelayMs: Math.max(...delays),
    isSustained: full === EPOCHS && agree && clock.epoch <= end,
  }
}

export async function run() {
  const template = scratchDir()
  const ledger = await (await Ledger.create(template)).growTo(100_000, { retainEpochs: 16 })
  const start = { workload: ledger.workload, open: ledger.open }
  await ledger.store.close()
  const trials = []
  for (const epochMs of EPOCH_LENGTHS_MS) {
    trials.push(await trial(template, start, epochMs))
    if (!trials.at(-1).isSustained) break
  }
  const sustained = trials.filter(({ isSustained }) => isSustained)
  const delayRow = ({ epochMs, worstDelayMs, full }) =>
    row(
      `Five peers, ${format(epochMs)} ms epochs: loop delay at p99`,
      [worstDelayMs],
      'ms',
      { atMost: 50 },
      `the worst peer; ${full} of ${EPOCHS} epochs full`,
    )
  return [
    ...(sustained.length > 0 ? sustained : trials).map(delayRow),
    row(
      'Five peers: the shortest full epoch sustained',
      [sustained.at(-1)?.epochMs ?? Infinity],
      'ms',
      {},
      `at ${trials.at(-1).epochMs} ms, ${trials.at(-1).full} of ${EPOCHS} were full`,
    ),
  ]
}

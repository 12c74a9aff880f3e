import { cpSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { format, isQuick, row, scratchDir } from '../measure.js'
import { networkFile, runNode, until } from '../processes.js'
import { Ledger, Workload } from '../workload.js'

const EPOCH_LENGTHS_MS = isQuick ? [500] : [1000, 750, 500, 350, 250]
/** Five new processes spend their first epochs compiling. */
const WARM_UP_EPOCHS = 20
const EPOCHS = 15
const START_MS = 6000

/** The 99th percentile of event-loop delay since the last call, in milliseconds. */
async function loopDelayMs({ api }) {
  const text = await (await fetch(`${api.url}/metrics`)).text()
  return 1000 * Number(/^joindag_event_loop_delay_p99_seconds (\S+)/m.exec(text)[1])
}

/** Five processes, two of them builders, all connected. Each epoch is offered 64 deltas of 8 ops, which write new keys. */
export async function trial(template, first, epochMs) {
  const workload = new Workload()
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
  for (let parent = ''; ; await sleep(25)) {
    const { open } = await entry.status()
    if (open.epoch >= end) break
    if (String(open.prevTranscript) === parent) continue
    parent = String(open.prevTranscript)
    if (!isMeasuring && open.epoch >= measuredFrom)
      isMeasuring = Boolean(await Promise.all(nodes.map(loopDelayMs)))
    // A delta that is too late shows as an epoch that is not full.
    await Promise.allSettled(workload.deltas(open).map(({ bytes }) => entry.submit(bytes)))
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
  const ledger = await Ledger.filled(template, 100_000)
  const start = ledger.open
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
    ...trials.map(delayRow),
    ...sustained
      .slice(-1)
      .map(({ epochMs }) =>
        row('Five peers: the shortest full epoch sustained', [epochMs], 'ms', { atMost: 500 }),
      ),
  ]
}

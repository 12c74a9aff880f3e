import { cpSync } from 'node:fs'
import { setImmediate } from 'node:timers/promises'
import { openAfter } from '../../dist/protocol/epoch.js'
import { format, isQuick, row, scratchDir } from '../measure.js'
import { networkFile, runNode, until } from '../processes.js'
import { Ledger, mineEncoded, Workload } from '../workload.js'

const EPOCH_LENGTHS_MS = isQuick ? [500] : [1000, 750, 500, 350]
/** Five new processes spend their first epochs compiling, and filling their caches. */
const WARM_UP_EPOCHS = isQuick ? 40 : 80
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
  // Writers know what they will write before an epoch opens, and each sends its delta as soon as it is mined.
  let ready = workload.ops(first.epoch)
  async function offer(open) {
    const sending = []
    for (const ops of ready) {
      // A delta that is too late shows as an epoch that is not full.
      sending.push(entry.submit(mineEncoded(open, ops).bytes).catch(() => undefined))
      if (sending.length % 8 === 0) await setImmediate()
    }
    await Promise.all(sending)
    ready = workload.ops(open.epoch + 1)
  }
  let parent = ''
  for await (const { name, data: head } of entry.events()) {
    if (name !== 'head' || String(head.transcript) === parent) continue
    if (head.epoch + 1 >= end) break
    parent = String(head.transcript)
    await offer(openAfter(head))
    if (!isMeasuring && head.epoch + 1 >= measuredFrom)
      isMeasuring = Boolean(await Promise.all(nodes.map(loopDelayMs)))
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

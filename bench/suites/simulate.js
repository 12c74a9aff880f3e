import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { releasedMain } from '../../scripts/released.js'
import { alternate, format, isQuick, ratioRow, row } from '../measure.js'
import { MAIN } from '../processes.js'

const LARGE = fileURLToPath(new URL('../../simulations/scenarios/large.yaml', import.meta.url))
/** The scenario's writes begin after this many epochs. */
const EMPTY_EPOCHS = 12
/** Busy epochs. The quick form is mostly start-up, and so understates the ratio. */
const BUSY = { compared: isQuick ? 3 : 100, largest: 10 }

/** Makes a process write its peak memory, in kilobytes, as the last line of its standard error. */
const PEAK = `data:text/javascript,process.on('exit',()=>console.error('\\n'+process.resourceUsage().maxRSS))`

/** The whole command, with V8's own limits. A broken invariant fails it. */
function simulate(main, peers, busyEpochs) {
  const sets = ['--set', `peers=${peers}`, '--set', `epochs=${EMPTY_EPOCHS + busyEpochs}`]
  const start = performance.now()
  const { status, stderr } = spawnSync(
    process.execPath,
    ['--import', PEAK, main, 'sim', 'run', LARGE, ...sets],
    {
      env: { ...process.env, NODE_OPTIONS: '' },
      stdio: ['ignore', 'ignore', 'pipe'],
      encoding: 'utf8',
    },
  )
  if (status !== 0) throw new Error(stderr)
  const peakBytes = 1024 * Number(stderr.trim().split('\n').at(-1))
  return { seconds: (performance.now() - start) / 1000, peakBytes }
}

export async function run() {
  const timing = (main) => () => simulate(main, 1000, BUSY.compared).seconds
  const [released, now] = await alternate(1, [timing(releasedMain()), timing(MAIN)], 0)
  const name = `Simulate 1,000 peers for ${BUSY.compared} busy epochs`
  const rows = [ratioRow(name, 's', ['the release', released], ['now', now], { atLeast: 4 })]
  if (isQuick) return rows
  const { seconds, peakBytes } = simulate(MAIN, 10_000, BUSY.largest)
  const largest = `Peak memory of 10,000 simulated peers over ${BUSY.largest} busy epochs`
  return [...rows, row(largest, [peakBytes / 1e9], 'GB', { atMost: 8 }, `in ${format(seconds)} s`)]
}

import { execFile, spawn } from 'node:child_process'
import { randomFillSync } from 'node:crypto'
import { once } from 'node:events'
import { appendFileSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { connect } from '../../dist/files/own-node.js'
import { publish, waitForPin } from '../../dist/files/publish.js'
import { alternate, ratioRow, row, scratchDir, timeMs } from '../measure.js'
import { MAIN, networkFile, runNode, until } from '../processes.js'

const MEGABYTES = Number(process.env.MB ?? 1000)
const BARE = fileURLToPath(new URL('../bare-peer.js', import.meta.url))

const node = (...args) => promisify(execFile)(process.execPath, args.map(String))
const rateOf = (ms) => (MEGABYTES * 1000) / ms
const peakMbOf = ({ pid }) =>
  Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) * 1.024e-3

async function started(args) {
  const dataDir = scratchDir()
  const running = await runNode(dataDir, args)
  return { ...running, api: await connect({ dataDir }, { needsToken: true }) }
}

export async function run() {
  const [path, out] = ['file', 'out'].map((name) => join(scratchDir(), name))
  for (let i = 0; i < MEGABYTES; i++) appendFileSync(path, randomFillSync(Buffer.alloc(1e6)))
  const network = ['--network', await networkFile(0, 3_600_000)]
  const source = await started(network)
  const sink = await started([...network, '--peer', source.address])
  await until(async () => (await sink.api.status()).peers > 0)
  let cid
  const publishMs = await timeMs(async () => ({ cid } = await publish(source.api, path)))
  const bare = spawn(process.execPath, [BARE], { stdio: ['ignore', 'pipe', 'inherit'] })
  process.on('exit', () => bare.kill())
  const address = String((await once(bare.stdout, 'data'))[0]).trim()

  async function pinned() {
    const ms = await timeMs(async () => waitForPin(sink.api, await sink.api.addPin({ cid }), {}))
    await sink.api.removePin({ cid })
    return rateOf(ms)
  }
  async function fetched(...words) {
    const ms = await timeMs(() => node(MAIN, ...words, cid, '--out', out))
    rmSync(out)
    return rateOf(ms)
  }
  const streamed = async () => rateOf(Number((await node(BARE, address, MEGABYTES * 1e6)).stdout))
  const [pins, streams] = await alternate(3, [pinned, streamed], 0)
  const light = await fetched('light', 'fetch', ...network, '--peer', source.address)
  const through = await fetched('fetch', '--api', sink.url)
  const peaks = [source, sink].map(peakMbOf)
  bare.kill()
  for (const { stop } of [source, sink]) await stop()
  return [
    ratioRow(
      'A 1 GB file from node to node, against a bare stream',
      'MB/s',
      ['pinned', pins],
      ['bare', streams],
      { atLeast: 0.7 },
    ),
    row('The peak memory of the node that sends it', [peaks[0]], 'MB', { atMost: 400 }),
    row('Of the node that pins it, and then fetches it for a client', [peaks[1]], 'MB', { atMost: 400 }),
    row('Publish it', [rateOf(publishMs)], 'MB/s'),
    row('Fetch it with a light client', [light], 'MB/s'),
    row('Fetch it through a node that does not hold it', [through], 'MB/s'),
  ]
}

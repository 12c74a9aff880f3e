import { execFile } from 'node:child_process'
import { cpSync } from 'node:fs'
import { promisify } from 'node:util'
import { sizeOf } from '../../dist/protocol/proved-epoch.js'
import { Lab, labProblem } from '../../scripts/lab.js'
import { format, row, scratchDir, timeMs } from '../measure.js'
import { MAIN, networkFile, runNode } from '../processes.js'
import { Ledger } from '../workload.js'

const LOSS_PERCENT = 1
/** The chain is what the link carries in about this time. */
const SECONDS = 60
const LISTEN = ['--listen', '/ip4/0.0.0.0/tcp/7701', '--no-discovery']

/** Full epochs, of about 100 kB each. */
async function chainOf(bytes) {
  const dataDir = scratchDir()
  const ledger = await Ledger.create(dataDir)
  let size = 0
  while (size < bytes) {
    const proved = await ledger.build(ledger.workload.deltas(ledger.open))
    await ledger.commit(proved)
    size += sizeOf(proved)
  }
  const { head } = ledger.store
  await ledger.store.close()
  return { dataDir, size, head, network: await networkFile(head.epoch + 1, 3_600_000) }
}

const NEWCOMERS = {
  async 'A node'(host, args, { head }) {
    const node = await runNode(scratchDir(), [...args, '--no-discovery'], host)
    while ((await host.curl(`${node.url}/v1/status`)).body.head?.epoch !== head.epoch)
      await new Promise((resolve) => setTimeout(resolve, 250))
    await node.stop()
  },
  async 'A light client'({ through: [program, ...through] }, args, { head }) {
    const { stdout } = await promisify(execFile)(program, [
      ...through,
      process.execPath,
      MAIN,
      'light',
      'status',
      '--json',
      ...args,
    ])
    if (JSON.parse(stdout).epoch !== head.epoch) throw new Error(`the light client stopped short: ${stdout}`)
  },
}

/** The time runs from the newcomer's start, and only the epochs' own bytes count as carried. */
async function measure(kbits) {
  const lab = new Lab()
  const wire = await lab.wire()
  const chain = await chainOf((kbits * 1000 * SECONDS) / 8)
  const servers = []
  for (const i of [1, 2, 3]) {
    const [host, dataDir] = [await lab.host(wire, `10.0.0.${i}`), scratchDir()]
    cpSync(chain.dataDir, dataDir, { recursive: true })
    servers.push(await runNode(dataDir, ['--network', chain.network, ...LISTEN], host))
  }
  const host = (await lab.host(wire, '10.0.0.9')).throttle(kbits, LOSS_PERCENT)
  const rows = []
  for (const [name, sync] of Object.entries(NEWCOMERS)) {
    for (const count of [1, 3]) {
      const peers = servers.slice(0, count).flatMap((_, i) => ['--peer', `/ip4/10.0.0.${i + 1}/tcp/7701`])
      const before = host.receivedBytes
      const ms = await timeMs(() => sync(host, ['--network', chain.network, ...peers], chain))
      const detail = `${format(chain.size / 1e6)} MB of epochs in ${format(ms / 1000)} s; ${format((host.receivedBytes - before) / 1e6)} MB came`
      const title = `${name} syncs from ${count === 1 ? 'one peer' : 'three'} at ${kbits} kbit/s, as a share of the link`
      rows.push(row(title, [(100 * chain.size * 8) / (ms * kbits)], '%', { atLeast: 70 }, detail))
    }
  }
  for (const { stop } of servers) await stop()
  lab.close()
  return rows
}

export async function run() {
  if (!labProblem) return (await Promise.all([500, 2000].map(measure))).flat()
  console.error(`slow-link is skipped: ${labProblem}`)
  return []
}

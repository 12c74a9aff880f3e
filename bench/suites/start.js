import { execFileSync } from 'node:child_process'
import { alternate, isQuick, ratioRow, scratchDir, timeMs } from '../measure.js'
import { MAIN, networkFile, runNode } from '../processes.js'
import { Ledger } from '../workload.js'

export async function run() {
  const dataDir = scratchDir()
  const { store } = await (await Ledger.create(dataDir)).growTo(1)
  const network = await networkFile(store.head.epoch + 1, 3_600_000)
  await store.close()
  const node = await runNode(dataDir, ['--network', network])
  const get = [MAIN, 'get', 'obj', 'o0', '--data-dir', dataDir]
  if (!execFileSync(process.execPath, get).includes('proof of membership'))
    throw new Error('the read is wrong')

  async function rowsIn(env, suffix) {
    const starting = (args) => () => timeMs(() => execFileSync(process.execPath, args, { env }))
    const [help, read, bare] = await alternate(
      isQuick ? 7 : 21,
      [[MAIN, '--help'], get, ['-e', '']].map(starting),
    )
    const against = (name, ours) =>
      ratioRow(name + suffix, 'ms', ['joindag', ours], ['bare Node', bare], { atMost: 3 })
    return [against('Start `joindag --help`', help), against('`joindag get` through a running node', read)]
  }
  const rows = await rowsIn(process.env, '')
  // Every Node reads those certificates as it starts, which can take longer than the rest, and so flatters the ratios.
  const { NODE_EXTRA_CA_CERTS, ...without } = process.env
  if (NODE_EXTRA_CA_CERTS) rows.push(...(await rowsIn(without, ', with no `NODE_EXTRA_CA_CERTS`')))
  await node.stop()
  return rows
}

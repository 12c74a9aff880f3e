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

  const starting = (args) => () => timeMs(() => execFileSync(process.execPath, args))
  const [help, read, bare] = await alternate(
    isQuick ? 11 : 21,
    [[MAIN, '--help'], get, ['-e', '']].map(starting),
  )
  await node.stop()
  const against = (name, ours) => ratioRow(name, 'ms', ['joindag', ours], ['bare Node', bare], { atMost: 3 })
  return [against('Start `joindag --help`', help), against('`joindag get` through a running node', read)]
}

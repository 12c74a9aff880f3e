import { fork } from 'node:child_process'
import { once } from 'node:events'
import { alternate, ratioRow, scratchDir, timeMs } from '../measure.js'
import { networkFile, runNode, until } from '../processes.js'
import { Ledger } from '../workload.js'

const WRITES = 10_000

async function orbitPeer(...args) {
  const child = fork(new URL('../orbit-peer.js', import.meta.url), [scratchDir(), WRITES, ...args], {
    execArgv: [],
  })
  const failed = once(child, 'exit').then(
    ([code]) => code && Promise.reject(new Error('the OrbitDB peer failed')),
  )
  const [message] = await Promise.race([once(child, 'message'), failed])
  return { ...message, stop: () => child.disconnect() }
}

export async function run() {
  // Each write is a signed delta of its own, as each is a signed entry in OrbitDB. It also adds a SIG key.
  const dataDir = scratchDir()
  const ledger = await (await Ledger.create(dataDir)).growTo(Math.ceil(WRITES / 64) * 129, { opsPerDelta: 1 })
  const { epoch } = ledger.store.head
  await ledger.store.close()
  const network = ['--network', await networkFile(epoch + 1, 3_600_000)]
  const source = await runNode(dataDir, network)
  const orbit = await orbitPeer()

  const [theirs, ours] = await alternate(
    3,
    [
      async () => {
        const newcomer = await orbitPeer(orbit.peer, orbit.database)
        newcomer.stop()
        if (newcomer.entries !== WRITES) throw new Error(`OrbitDB has ${newcomer.entries} entries`)
        return newcomer.ms / 1000
      },
      async () => {
        const newcomer = await runNode(scratchDir(), [...network, '--peer', source.address])
        const ms = await timeMs(() => until(async () => (await newcomer.api.status()).head?.epoch === epoch))
        await newcomer.stop()
        return ms / 1000
      },
    ],
    0,
  )
  orbit.stop()
  await source.stop()
  return [
    ratioRow('A new peer catches up on 10,000 writes', 's', ['OrbitDB', theirs], ['joindag', ours], {
      atLeast: 10,
    }),
  ]
}

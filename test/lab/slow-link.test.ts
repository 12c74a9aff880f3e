import { expect } from 'vitest'
import { bytesIn } from '../../src/protocol/proved-epoch.ts'
import { TestChain } from '../support/chain.ts'
import { addressOf, eventually, labTest, nodeOn } from '../support/lab.ts'
import { dirWith, HOUR_MS, networkAt } from '../support/nodes.ts'
import { json, networkFile } from '../support/processes.ts'

// How fast they are is in the benchmark.
labTest(
  'a node and a light client sync at 500 kbit/s with 1% loss, and waste little of it',
  async (lab, lan) => {
    const chain = TestChain.quiet().fill(16)
    const network = await networkFile(networkAt(chain.open.epoch, HOUR_MS))
    const [server, ...slow] = await Promise.all([1, 2, 3].map((n) => lab.host(lan, `10.0.0.${n}`)))
    await nodeOn(server, network, [], { dataDir: await dirWith(chain) })
    for (const host of slow) host.throttle(500, 1)

    const peer = ['--peer', addressOf(server)]
    const node = await nodeOn(slow[0], network, [...peer, '--log-level', 'debug'])
    expect((await json(['light', 'status', '--network', network, ...peer], slow[1])).epoch).toBe(
      chain.head.epoch,
    )
    await eventually(async () => (await node.status()).head?.epoch === chain.head.epoch)
    expect(node.stderr).not.toMatch(/peer left|"warn"/)
    for (const host of slow) expect(host.receivedBytes).toBeLessThan(1.25 * bytesIn(chain.epochs))
  },
)

// The first promise, on the wire: the released program and today's share one network.

import { beforeAll, describe, expect, test } from 'vitest'
import { toHex } from '../../src/core/bytes.ts'
import { logOp, TestChain } from '../support/chain.ts'
import { linkTo } from '../support/link.ts'
import { epochsIn, HOUR_MS, loggedItems, networkAt, testNode } from '../support/nodes.ts'
import { joindag, json, networkFile, nodeProcess } from '../support/processes.ts'
import { hasRelease, releasedDirWith, releasedMain } from '../support/released.ts'
import { scratchDir, until } from '../support/scratch.ts'

describe.skipIf(!hasRelease)('a released builder and one of today', () => {
  let main
  beforeAll(() => {
    main = releasedMain()
  })

  test('each syncs runs of quiet epochs from the other, and exports the same bytes', async () => {
    const chain = TestChain.quiet(20)
    chain.write('between the runs')
    const config = networkAt(chain.skip(300).open.epoch, HOUR_MS)
    const network = ['--network', await networkFile(config), '--no-discovery']
    const first = await testNode(config, { chain })
    const released = await nodeProcess(scratchDir(), [...network, '--peer', first.address], { main })
    const hasAll = async ({ client }) => (await client.status()).head?.epoch === chain.head.epoch
    await until(() => hasAll(released))
    const last = await nodeProcess(scratchDir(), [...network, '--peer', released.address])
    await until(() => hasAll(last))
    const theirs = await joindag(['export', '--api', released.url], { main })
    const ours = await joindag(['export', '--api', last.url])
    expect(theirs.stdout.trim().split('\n')).toHaveLength(321)
    expect(ours.stdout).toBe(theirs.stdout)
  })

  // Within the window the released rule prefers the first of these, and today's leaves the second alone.
  const [scoring, heavy] = [TestChain.quiet(), TestChain.quiet()]
  scoring.write('scoring', 2)
  heavy.write('heavy', 1)
  heavy.write('heavier', 8)

  test.each([
    ['the better score', scoring, heavy],
    ['the more work', heavy, scoring],
  ])(
    'converge when the released one starts with %s, and again after a partition',
    async (_, theirs, ours) => {
      const config = networkAt(14, 1000, -3)
      const network = await networkFile(config)
      const args = ['--network', network, '--builder', '--no-discovery']
      const released = await nodeProcess(await releasedDirWith(theirs), args, { main })
      const link = await linkTo(released.address)
      const today = await testNode(config, { chain: ours, builder: true, peers: [link.address] })
      const items = []
      async function writeOnBoth(name) {
        for (const [side, { client }] of Object.entries({ released, today })) {
          items.push(`${side} ${name}`)
          await client.addWrite({ ops: [logOp(items.at(-1))] })
        }
        const writes = async () => [...(await released.client.writes()), ...(await today.client.writes())]
        await until(async () =>
          (await writes()).every(
            ({ status }) => status === 'settled' || (name === 'apart' && status === 'included'),
          ),
        )
      }
      const landed = () => loggedItems(epochsIn(today.store)).filter((item) => items.includes(item))
      const agreement = () =>
        until(async () => {
          const { head } = await released.client.status()
          const isShared =
            toHex(head.root) === toHex(today.store.head.root) && head.epoch === today.store.head.epoch
          return isShared && landed().length >= items.length
        })

      await writeOnBoth('together')
      await agreement()
      link.cut()
      await writeOnBoth('apart')
      link.mend()
      await agreement()
      await writeOnBoth('again')
      await agreement()
      expect(landed().sort()).toEqual(items.toSorted())

      // Each one's light client reads from the other's node.
      const get = ['light', 'get', 'log', 'test', 'chat', '--network', network, '--peer']
      const [old, fresh] = [
        await json([...get, today.address], { main }),
        await json([...get, released.address]),
      ]
      expect(fresh.value).toBe(old.value)
      expect(fresh.records.map(({ itemText }) => itemText)).toEqual(expect.arrayContaining(items))
    },
  )
})

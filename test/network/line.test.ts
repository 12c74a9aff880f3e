import { expect, test } from 'vitest'
import { toHex } from '../../src/core/bytes.ts'
import { connect } from '../../src/exports/client.ts'
import { alice, everyOp, everyWrite, logOp } from '../support/chain.ts'
import { networkAt } from '../support/nodes.ts'
import { joindag, jsonLines, networkFile, nodeProcess } from '../support/processes.ts'
import { scratchDir, until } from '../support/scratch.ts'

test('in a line of three processes, a write of each tag to one end is read from all, and their exports verify', async () => {
  const common = ['--network', await networkFile(networkAt(0, 500)), '--no-discovery']
  const a = await nodeProcess(scratchDir(), common)
  const b = await nodeProcess(scratchDir(), [...common, '--peer', a.address])
  const c = await nodeProcess(scratchDir(), [...common, '--peer', b.address, '--builder'])
  const nodes = [a, b, c]

  const written = await Promise.all(
    everyWrite('line').map((op) => connect(a.url).put(op, { signer: alice, wait: 'settled' })),
  )
  const epoch = Math.max(...written.map((result) => result.epoch))
  const { root } = await a.client.epoch(epoch)

  for (const { client, url } of nodes) {
    await until(async () => (await client.status()).head?.epoch >= epoch)
    for (const { key } of everyOp('line'))
      expect((await connect(url).get(key, { epoch, root })).records).toHaveLength(1)
    expect((await connect(url).get(logOp('', 'never written').key, { epoch, root })).value).toBeNull()
  }
  expect(await Promise.all(nodes.map(async ({ client }) => (await client.status()).peers))).toEqual([1, 2, 1])

  const checks = nodes.map(async (node) => {
    expect((await node.end('SIGINT')).code).toBe(0)
    const exported = await joindag(['export', '--data-dir', node.dataDir])
    const verified = await joindag(['verify', '-', '--json'], { input: exported.stdout })
    expect(verified.code).toBe(0)
    expect(jsonLines(verified.stdout)[epoch].root).toBe(toHex(root))
  })
  await Promise.all(checks)
})

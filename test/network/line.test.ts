import { expect, test } from 'vitest'
import { readProved, recordsOf } from '../../src/client/read.ts'
import { write } from '../../src/client/write.ts'
import { toHex } from '../../src/core/bytes.ts'
import { alice, everyOp, logOp } from '../support/chain.ts'
import { networkAt, threads } from '../support/nodes.ts'
import { joindag, jsonLines, networkFile, nodeProcess } from '../support/processes.ts'
import { scratchDir, until } from '../support/scratch.ts'

test('in a line of three processes, a write of each tag to one end is read from all, and their exports verify', async () => {
  const common = ['--network', await networkFile(networkAt(0, 500)), '--no-discovery']
  const a = await nodeProcess(scratchDir(), common)
  const b = await nodeProcess(scratchDir(), [...common, '--peer', a.address])
  const c = await nodeProcess(scratchDir(), [...common, '--peer', b.address, '--builder'])
  const nodes = [a, b, c]

  const ops = everyOp('line')
  const miner = { signer: alice, search: threads.search, lanes: 1 }
  const written = await Promise.all(ops.map((op) => write(a.client, [op], miner)))
  const epoch = Math.max(...written.map((result) => result.epoch))
  const { root } = await a.client.epoch(epoch)

  for (const { client } of nodes) {
    await until(async () => (await client.status()).head?.epoch >= epoch)
    for (const { key } of ops)
      expect(recordsOf(key, (await readProved(client, key, { epoch, root })).value)).toHaveLength(1)
    expect((await readProved(client, logOp('', 'never written').key, { epoch, root })).value).toBeNull()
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

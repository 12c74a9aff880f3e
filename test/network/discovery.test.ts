import { rmSync } from 'node:fs'
import { expect, test } from 'vitest'
import { dataFiles } from '../../src/files/data-dir.ts'
import { isTcpAddress } from '../../src/net/address.ts'
import { savePeers } from '../../src/store/local-records.ts'
import { logOp, TestChain } from '../support/chain.ts'
import { linkTo } from '../support/link.ts'
import { agreement, HOUR_MS, headOf, isSoak, networkAt, reaches, testNode } from '../support/nodes.ts'
import { until } from '../support/scratch.ts'

const quiet = TestChain.quiet()

const PEERS = isSoak ? 12 : 6

test(`${PEERS} peers that know one bootstrap peer find each other, and go on agreeing after it stops`, async () => {
  const config = networkAt(12, 1000)
  const bootstrap = await testNode(config, { chain: quiet, discovery: true })
  const known = { ...config, bootstrap: [bootstrap.address] }
  const nodes = await Promise.all(
    Array.from({ length: PEERS }, (_, i) => testNode(known, { discovery: true, builder: i < 2 })),
  )
  await until(() => nodes.every((node) => node.links().length === PEERS && node.engine.sync.isReady))

  await bootstrap.stop()
  const last = nodes.at(-1)
  const { id } = await last.client.addWrite({ ops: [logOp('after')] })
  const { epoch, deltaId } = await until(async () => {
    const info = await last.client.write(id)
    return info.status === 'settled' && info
  })
  await agreement(nodes, epoch)
  expect(nodes.map((node) => node.store.includes(epoch, deltaId))).toEqual(Array(PEERS).fill(true))
  // A peer that was too slow to answer is dropped, and found again.
  await until(() => nodes.every((node) => node.links().length === PEERS - 1))
})

test('a node finds the peers that it remembers, with no bootstrap peer', async () => {
  const config = networkAt(12, HOUR_MS)
  const other = await testNode(config, { chain: quiet, discovery: true })
  const first = await testNode(config, { discovery: true, peers: [other.address] })
  await reaches(first, quiet.head)
  await first.stop()
  // On its old port, the other node might dial first.
  rmSync(dataFiles(first.dataDir).peerAddress)
  const again = await testNode(config, { discovery: true, dataDir: first.dataDir })
  expect(await until(() => again.links()[0])).toMatchObject({ address: other.address, direction: 'outbound' })
})

test('a node gives peers its announced address in place of its own', async () => {
  const node = await testNode(networkAt(0, HOUR_MS), { announce: ['/dns4/node.example/tcp/7701'] })
  const { addresses, peerId } = await node.client.status()
  expect(addresses).toEqual([`/dns4/node.example/tcp/7701/p2p/${peerId}`])
})

test('a builder with configured peers builds nothing until it has synced', async () => {
  const ahead = quiet.fork()
  ahead.write('kept')
  const config = networkAt(13, 300)
  const holder = await testNode(config, { chain: ahead })
  const link = await linkTo(holder.address, { isUp: false })
  const builder = await testNode(config, { builder: true, peers: [link.address] })

  await until(() => builder.logged(/cannot reach a configured peer/))
  expect([headOf(builder), (await fetch(`${builder.url}/readyz`)).status]).toEqual([null, 503])
  link.mend()
  await agreement([holder, builder], 20)
  expect(builder.store.includes(12, ahead.head.deltaIds[0])).toBe(true)
  expect(builder.logged(/switched to a better chain/)).toBeUndefined()
})

test('a whole network that restarts together starts again, from the longest chain among them', async () => {
  const ahead = quiet.fork()
  ahead.write('kept')
  const config = networkAt(30, 300)
  const links = await Promise.all([0, 1, 2].map(() => linkTo('/ip4/127.0.0.1/tcp/0', { isUp: false })))
  const nodes = await Promise.all(
    [quiet, ahead, quiet].map((chain, i) =>
      testNode(config, { chain, builder: true, peers: links.toSpliced(i, 1).map((link) => link.address) }),
    ),
  )
  for (const [i, link] of links.entries()) link.mend(nodes[i].address)
  await agreement(nodes, 32)
  expect(nodes[0].store.includes(12, ahead.head.deltaIds[0])).toBe(true)
})

test('a peer of another network is dropped, and the log says why', async () => {
  const config = networkAt(0, HOUR_MS)
  const other = await testNode({ ...config, name: 'elsewhere' })
  const node = await testNode(config, { peers: [other.address] })
  await until(() => node.logged(/it is on the network "elsewhere", not "test"/) && node.links().length === 0)
  expect((await node.client.status()).synced).toBe(false)
})

test('a remembered address that does not parse is passed over', async () => {
  const first = await testNode(networkAt(0, HOUR_MS))
  await savePeers(first.store.db, ['/dns4/a\nb.invalid/tcp/1'])
  await first.stop()
  expect((await testNode(networkAt(0, HOUR_MS), { dataDir: first.dataDir })).logged(/started/)).toBeDefined()
  expect(isTcpAddress('/dns4/a\nb.invalid/tcp/1')).toBe(false)
})

test('an announced address that nobody can call is warned of', async () => {
  const other = await testNode(networkAt(0, HOUR_MS))
  const useless = ['/ip4/0.0.0.0/tcp/7701', '/ip6/::/tcp/7701', '/dns4/node.example/tcp/0', other.address]
  const node = await testNode(networkAt(0, HOUR_MS), {
    announce: [...useless, '/dns4/node.example/tcp/7701'],
  })
  const warnings = node.logs.filter(({ msg }) => msg.includes('--announce'))
  expect(warnings.map(({ address }) => address)).toEqual(useless)
})

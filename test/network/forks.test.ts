import { expect, test } from 'vitest'
import { toHex } from '../../src/core/bytes.ts'
import { compareScores } from '../../src/protocol/score.ts'
import { logOp, TestChain } from '../support/chain.ts'
import { linkTo } from '../support/link.ts'
import {
  agreement,
  dirWith,
  epochsIn,
  HOUR_MS,
  headOf,
  idOf,
  loggedItems,
  metric,
  networkAt,
  reaches,
  testNode,
} from '../support/nodes.ts'
import { joindag, json } from '../support/processes.ts'
import { until } from '../support/scratch.ts'
import { honestly, serving, testPeer } from '../support/test-peer.ts'

const quiet = TestChain.quiet()

/** A chain of 22 epochs that leaves `quiet` at 12, with a write of each given surplus. */
function branch(name, ...surpluses) {
  const chain = quiet.fork()
  for (const surplus of surpluses) chain.write(name, surplus)
  return chain.skip(10 - surpluses.length)
}

test('a network split for 20 epochs heals within five, and every write of the losing side lands once', async () => {
  const config = networkAt(12, 900)
  const left = await testNode(config, { chain: quiet, builder: true })
  const leftWriter = await testNode(config, { chain: quiet, peers: [left.address] })
  const link = await linkTo(left.address)
  const right = await testNode(config, { chain: quiet, builder: true, peers: [link.address] })
  const rightWriter = await testNode(config, { chain: quiet, peers: [right.address] })
  const nodes = [left, leftWriter, right, rightWriter]
  await agreement(nodes, 12)
  const clockEpoch = () => left.engine.clock.epochAt(Date.now())

  link.cut()
  const cutAt = clockEpoch()
  const items = []
  for (let i = 1; i <= 20; i++) {
    for (const [side, node] of Object.entries({ left: leftWriter, right: rightWriter })) {
      items.push(`${side} ${i}`)
      await node.client.addWrite({ ops: [logOp(items.at(-1))] })
    }
    await until(() => clockEpoch() >= cutAt + i)
  }
  expect(toHex(headOf(left).root)).not.toBe(toHex(headOf(right).root))

  link.mend()
  const mendedAt = clockEpoch()
  await agreement(nodes, mendedAt - 1)
  expect(clockEpoch() - mendedAt).toBeLessThanOrEqual(5)
  await until(async () => {
    const writes = await Promise.all([leftWriter, rightWriter].map((node) => node.client.writes()))
    return writes.flat().every(({ status }) => status === 'settled')
  })
  await agreement(nodes)
  for (const { store } of nodes) expect(loggedItems(epochsIn(store)).sort()).toEqual(items.sort())
})

test('an old fork goes to the chain with more work, though its first checkpoint scores less (J11)', async () => {
  const config = networkAt(22, HOUR_MS)
  const heavier = branch('heavier', 1, 6)
  const holder = await testNode(config, { chain: heavier })
  const node = await testNode(config, { chain: branch('lighter', 5), peers: [holder.address] })
  await reaches(node, heavier.head)
  expect(idOf(headOf(holder))).toBe(idOf(heavier.head))
})

test('an old fork of equal work goes to the better checkpoint at the fork (J11)', async () => {
  const config = networkAt(22, HOUR_MS)
  const [worse, better] = [branch('a', 3), branch('b', 3)].sort((a, b) =>
    compareScores(a.epochs[12].score, b.epochs[12].score),
  )
  const holder = await testNode(config, { chain: better })
  const node = await testNode(config, { chain: worse, peers: [holder.address] })
  await reaches(node, better.head)
  expect(idOf(headOf(holder))).toBe(idOf(better.head))
})

test('a rival that only claims more work undoes nothing', async () => {
  const held = branch('held', 5)
  const node = await testNode(networkAt(22, HOUR_MS), { chain: held })
  const lighter = branch('lighter', 1)
  const liar = await testPeer((message) => {
    const answer = honestly(lighter, message)
    return message.type === 'status' ? { ...answer, tip: { ...answer.tip, totalWork: 2n ** 80n } } : answer
  })
  await liar.join(node)
  await until(() => node.engine.peers.get(liar.id)?.isLevel)
  expect(liar.asked.some(({ type, from, count }) => type === 'epochs' && from + count === 22)).toBe(true)
  expect([idOf(headOf(node)), await metric(node.url, 'reorgs_total')]).toEqual([idOf(held.head), 0])
})

test('a heavier chain that would undo a final epoch is reported, and followed only on command', async () => {
  const config = networkAt(22, HOUR_MS)
  const held = branch('held', 1)
  const heavier = branch('heavier', 6)
  const holder = await testNode(config, { chain: heavier })
  const node = await testNode(config, { dataDir: await dirWith(held, 2 * HOUR_MS), peers: [holder.address] })

  await until(() => node.logged(/would undo final epochs/))
  expect(await json(['fork', 'list', '--api', node.api])).toEqual([
    { forkEpoch: 12, transcript: toHex(heavier.epochs[12].transcript) },
  ])
  expect(await metric(node.url, 'final_rivals')).toBe(1)
  expect((await node.client.delta(held.epochs[12].deltaIds[0])).status).toBe('final')
  expect(idOf(headOf(node))).toBe(idOf(held.head))
  await until(() => node.engine.sync.isReady)
  expect((await node.client.status()).synced).toBe(false)

  expect(await joindag(['fork', 'switch', '--data-dir', node.dataDir])).toMatchObject({ code: 0 })
  await reaches(node, heavier.head)
  expect(await node.client.status()).toMatchObject({ rivals: [], synced: true })
})

test('a builder that was off for two hours leaves the unsettled head that it stopped on (J11)', async () => {
  const loser = quiet.fork()
  loser.write('lost the race')
  const winner = branch('winner', 3, 3)
  const node = await testNode(networkAt(22, HOUR_MS), {
    dataDir: await dirWith(loser, 2 * HOUR_MS),
    peers: [(await serving(winner)).address],
    builder: true,
  })
  await reaches(node, winner.head)
  expect((await node.client.status()).rivals).toEqual([])
})

test('a final epoch stays final when the empty ones after it are undone, and after a restart', async () => {
  const config = networkAt(22, HOUR_MS)
  const held = branch('held', 1)
  const rival = held.fork(13)
  rival.write('rival')
  const first = await testNode(config, {
    dataDir: await dirWith(held, 2 * HOUR_MS),
    peers: [(await serving(rival)).address],
  })
  await reaches(first, rival.head)
  await first.stop()
  const node = await testNode(config, { dataDir: first.dataDir })
  const statuses = [held.epochs[12], rival.head].map(({ deltaIds }) => node.client.delta(deltaIds[0]))
  expect(await Promise.all(statuses)).toMatchObject([{ status: 'final' }, { status: 'included' }])
})

test.each([
  ['epochs without deltas are never final', branch('empty'), {}],
  ['finality can be turned off', branch('held', 1), { finalityMs: Infinity }],
])('%s', async (_, held, settings) => {
  const config = networkAt(22, HOUR_MS)
  const heavier = branch('heavier', 6)
  const holder = await testNode(config, { chain: heavier })
  const node = await testNode(config, {
    ...settings,
    dataDir: await dirWith(held, 2 * HOUR_MS),
    peers: [holder.address],
  })
  expect(await reaches(node, heavier.head)).toBe(true)
})

test('a node with an anchor leaves a heavier, final chain for the one through it, and stays there', async () => {
  const config = networkAt(22, HOUR_MS)
  const trusted = branch('trusted', 1)
  const heavier = branch('heavier', 6)
  const tempter = await testPeer((message) => honestly(heavier, message))
  const holder = await testPeer((message) => honestly(trusted, message))
  const node = await testNode(config, {
    dataDir: await dirWith(heavier, 2 * HOUR_MS),
    anchor: trusted.epochs[15],
    peers: [tempter.address, holder.address],
  })
  await reaches(node, trusted.head)
  await until(() => node.engine.peers.get(tempter.id).isLevel)
  expect(idOf(headOf(node))).toBe(idOf(trusted.head))
})

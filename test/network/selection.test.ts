import { expect, test } from 'vitest'
import { toHex } from '../../src/core/bytes.ts'
import { compareScores } from '../../src/protocol/score.ts'
import { logOp, signerOf, TestChain } from '../support/chain.ts'
import { linkTo } from '../support/link.ts'
import { agreement, HOUR_MS, headOf, idOf, metric, networkAt, reaches, testNode } from '../support/nodes.ts'
import { until } from '../support/scratch.ts'
import { honestly, serving, testPeer } from '../support/test-peer.ts'

const quiet = TestChain.quiet()

test('with two builders that hold different deltas, all peers end on the higher score (§15.3)', async () => {
  const config = networkAt(12, 3000, -0.5)
  const [weak, strong] = await Promise.all(
    [1, 2].map(() => testNode(config, { chain: quiet, builder: true })),
  )
  const lesser = quiet.mine([logOp('lesser')], { surplus: 2 })
  const greater = quiet.mine([logOp('greater')], { surplus: 5 })
  await weak.client.submit(lesser.bytes)
  await strong.client.submit(greater.bytes)
  const link = await linkTo(strong.address, { isUp: false })
  const between = await testNode(config, { chain: quiet, peers: [weak.address, link.address] })

  await until(
    async () => (await between.client.delta(lesser.id))?.status === 'included' && headOf(strong).epoch >= 12,
  )
  link.mend()
  const nodes = [weak, between, strong]
  await until(() => nodes.every(({ store }) => store.includes(12, greater.id)))
  await agreement(nodes, 12)
  expect(nodes.map(({ store }) => store.entry(12).score.surplus)).toEqual([5n, 5n, 5n])
  expect((await weak.client.delta(lesser.id)).status).toBe('dropped')
})

test('a checkpoint is fetched its deltas, verified and relayed, and a better rival undoes the epochs after it', async () => {
  const held = quiet.fork()
  held.write('held')
  held.write('after')
  const config = networkAt(14, HOUR_MS)
  const near = await testNode(config, { chain: held })
  const far = await testNode(config, { chain: held, peers: [near.address] })
  await until(() => far.engine.sync.isReady)

  const rival = quiet.fork()
  rival.write('rival', 2) // As much work as both.
  const peer = await testPeer((message) => honestly(message.type === 'deltas' ? rival : quiet, message))
  await peer.join(near)
  await peer.publish('checkpoint', rival.head.checkpoint)
  await reaches(far, rival.head)
  expect([headOf(near).epoch, headOf(far).epoch]).toEqual([12, 12])
  expect(await metric(far.url, 'epochs_undone_total')).toBe(2)
})

test('a late checkpoint with a better score, and less work than it would undo, changes nothing (J11)', async () => {
  const held = quiet.fork()
  held.write('held')
  held.write('after', 2)
  const rival = quiet.fork()
  rival.write('rival', 2)
  const node = await testNode(networkAt(14, HOUR_MS), { chain: held })
  const peer = await serving(rival)
  await peer.join(node)
  await peer.publish('checkpoint', rival.head.checkpoint)
  await until(() => metric(node.url, 'messages_total{kind="checkpoint",verdict="ignore"'))
  await until(() => node.engine.peers.get(peer.id).isLevel)
  expect(idOf(headOf(node))).toBe(idOf(held.head))
})

test("another builder's checkpoint for the same batch replaces ours if its tie is better, and undoes nothing (J11)", async () => {
  const [worse, better] = ['a', 'b']
    .map((name) => quiet.build([], signerOf(name)))
    .sort((a, b) => compareScores(a.score, b.score))
  const held = quiet.fork()
  held.apply(worse)
  held.write('after')
  const node = await testNode(networkAt(14, HOUR_MS), { chain: held })
  const peer = await testPeer()
  await peer.join(node)
  await peer.publish('checkpoint', better.checkpoint)
  await reaches(node, better)
  expect(idOf(headOf(node))).toBe(idOf(held.head))
})

test.each([
  ['changes nothing by default', 2, false],
  ['wins when the window is unbounded', Infinity, true],
])('a cheap, better checkpoint for an epoch 50 back %s', async (_, reorgWindow, wins) => {
  const held = quiet.fork().skip(1)
  for (let i = 0; i < 49; i++) held.write(`honest ${i}`)
  const rival = quiet.fork()
  rival.write('cheap')
  const node = await testNode(networkAt(62, HOUR_MS), { chain: held, reorgWindow })

  // It comes both ways: by gossip, and as the head of a peer's chain.
  const peer = await testPeer((message) => honestly(rival, message))
  await peer.join(node)
  await peer.publish('checkpoint', rival.head.checkpoint)
  await until(() => node.engine.peers.get(peer.id).isLevel)
  // A node that takes it by sync first gossips it too, and then never judges this copy.
  if (!wins) await until(() => metric(node.url, 'messages_total{kind="checkpoint"'))
  expect(toHex(headOf(node).root)).toBe(toHex((wins ? rival : held).head.root))
})

// A peer's word counts for nothing until it is verified: what a node does beside peers that lie.
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { prove } from '../../src/core/sparse-tree/read.ts'
import {
  decodeCheckpoint,
  decodeEpochProof,
  encodeEpochProof,
  signCheckpoint,
} from '../../src/protocol/checkpoint.ts'
import { alice, logOp, TestChain } from '../support/chain.ts'
import { dirWith, HOUR_MS, headOf, idOf, metric, networkAt, reaches, testNode } from '../support/nodes.ts'
import { until } from '../support/scratch.ts'
import { honestly, STALL, serving, swappingHelper, testPeer, withTip } from '../support/test-peer.ts'

const quiet = TestChain.quiet()

test("a download helper's epochs are stored only if they are on the leader's chain", async () => {
  const truth = quiet.fork()
  while (truth.open.epoch < 200) truth.add(truth.open.epoch % 10 ? [] : [truth.mine([logOp('true')])])
  const helper = await swappingHelper(truth)
  const leader = await testPeer(async (message) => {
    if (message.type === 'status') await until(() => helper.asked.length > 0)
    if (message.type === 'epochs') await until(() => helper.asked.some(({ type }) => type === 'marks'))
    return honestly(truth, message)
  })
  const node = await testNode(networkAt(200, HOUR_MS), { peers: [leader.address, helper.address] })
  await reaches(node, truth.head)
  expect(helper.asked.some(({ type }) => type === 'epochs')).toBe(true)
  expect(await metric(node.url, 'reorgs_total')).toBe(0)
  expect(node.engine.peers.get(leader.id).restsUntilMs).toBe(0)
})

test('a node syncs from an honest peer while a liar that came first is still dragging out its round', async () => {
  const truth = quiet.fork()
  truth.write('true', 4)
  truth.skip(287)
  const empty = TestChain.quiet(300)
  let given = 0
  const liar = await testPeer(async (message) => {
    const answer = withTip(honestly(empty, message), { totalWork: 2n ** 60n })
    if (message.type !== 'epochs') return answer
    await sleep(4000)
    given += answer.epochs.length
    return answer
  })
  const honest = await testPeer(async (message) => {
    await until(() => liar.asked.some(({ type }) => type === 'epochs'))
    return honestly(truth, message)
  })
  const node = await testNode(networkAt(300, HOUR_MS), { peers: [liar.address, honest.address] })
  await reaches(node, truth.head)
  expect(given).toBeLessThan(300)
})

test('an overdue peer that supplies each range just before an honest one does not keep that one from going on', async () => {
  const truth = TestChain.quiet(200)
  let isAhead = false
  const trickler = await testPeer(async (message) => {
    // It is overdue from its first two tries, which it fails.
    const isFailing = trickler.asked.filter(({ type }) => type === 'epochs').length <= 2
    if (message.type === 'marks') return { marks: message.epochs.map(() => null) }
    if (message.type !== 'epochs') return honestly(truth, message)
    if (isFailing) return { epochs: [] }
    isAhead = true
    if (message.from > 0) return STALL
    await until(() => honest.asked.some(({ type }) => type === 'epochs'))
    return honestly(truth, message)
  })
  const honest = await testPeer(async (message) => {
    if (message.type === 'status')
      return isAhead ? honestly(truth, message) : honestly(new TestChain(), message)
    if (message.type === 'epochs') await until(() => headOf(node))
    return honestly(truth, message)
  })
  const node = await testNode(networkAt(200, 500), { peers: [trickler.address, honest.address] })
  await reaches(node, truth.head)
  // A round that had to start again would begin with a small range.
  expect(honest.asked.filter(({ count }) => count === 8)).toMatchObject([{ type: 'epochs', from: 0 }])
})

test("a peer that understates a rival's work cannot cancel the operator's switch, or hide the rival", async () => {
  const [held, heavier] = [quiet.fork(), quiet.fork()]
  held.write('held', 1)
  heavier.write('heavier', 6)
  for (const chain of [held, heavier]) chain.skip(9)
  let isHeldBack = false
  const honest = await testPeer(async (message) => {
    await until(() => !isHeldBack)
    return honestly(heavier, message)
  })
  const liar = await testPeer((message) => withTip(honestly(heavier, message), { totalWork: 0n }))
  const node = await testNode(networkAt(22, HOUR_MS), {
    dataDir: await dirWith(held, 2 * HOUR_MS),
    peers: [honest.address, liar.address],
  })
  await until(() => node.engine.chain.rivals.length > 0 && node.engine.peers.get(liar.id)?.isLevel)

  // The liar's claim is weighed first.
  isHeldBack = true
  liar.asked.length = 0
  node.peer.switchTo(heavier.epochs[12].transcript)
  await until(
    () =>
      liar.asked.some(({ type }) => type === 'epochs') &&
      !node.engine.sync.rounds.of(node.engine.peers.get(liar.id)),
  )
  expect(node.engine.chain.rivals).toHaveLength(1)
  isHeldBack = false
  await reaches(node, heavier.head)
})

describe('a node that starts by snapshot stores only the true checkpoint for its anchor', () => {
  const truth = quiet.fork()
  truth.write('a', 2)
  truth.write('b', 2)
  const anchor = truth.head
  const config = networkAt(14, HOUR_MS)
  const header = decodeCheckpoint(anchor.checkpoint)
  const { includedIds, before } = decodeEpochProof(header.proof)
  const forged = (prevRoot, state) =>
    signCheckpoint({ ...header, prevRoot }, encodeEpochProof({ includedIds, before: state }), alice).bytes
  const FORGERIES = {
    'no parent state': forged(new Uint8Array(32), { keys: [], values: [], siblings: [] }),
    'an older parent state': forged(truth.epochs[11].root, prove(truth.trees[11], before.keys)),
    'its own end as its parent state': forged(anchor.root, prove(truth.tree, before.keys)),
  }
  const stored = (node) => Uint8Array.from(node.store.epochBytes(anchor.epoch).checkpoint)
  const forging = (checkpoint) =>
    Object.assign(truth.fork(), { epochs: truth.epochs.with(-1, { ...anchor, checkpoint }) })

  test.each(Object.keys(FORGERIES))('and drops a peer that gives one with %s', async (name) => {
    const liar = await serving(forging(FORGERIES[name]))
    const first = await testNode(config, { anchor, peers: [liar.address] })
    await until(() => first.logged(/false snapshot/))
    expect(headOf(first)).toBeNull()
    await first.stop()
    const node = await testNode(config, {
      anchor,
      dataDir: first.dataDir,
      peers: [(await serving(truth)).address],
    })
    await until(() => headOf(node))
    expect(stored(node)).toEqual(anchor.checkpoint)
  })

  test('from a peer that forges it only when asked for it alone', async () => {
    const liar = await testPeer((message) =>
      honestly(message.from === anchor.epoch ? forging(FORGERIES['no parent state']) : truth, message),
    )
    const node = await testNode(config, { anchor, peers: [liar.address] })
    await until(() => headOf(node))
    expect(stored(node)).toEqual(anchor.checkpoint)
  })

  test('from a peer that began at the same anchor, beside one that stalls', async () => {
    const first = await testNode(config, { anchor, peers: [(await serving(truth)).address] })
    await until(() => headOf(first))
    const staller = await testPeer((message) =>
      message.type === 'status' ? honestly(truth, message) : STALL,
    )
    const node = await testNode(config, { anchor, peers: [staller.address, first.address] })
    await until(() => headOf(node))
    expect(stored(node)).toEqual(anchor.checkpoint)
  })
})

test('a rival too large to hold while it is weighed is taken whole, beside a peer of the chain that it beats', async () => {
  const [held, heavier] = [quiet.fork(), quiet.fork()]
  held.write('held', 3)
  heavier.write('light at first', 1)
  heavier.skip(4200)
  heavier.write('heavy at last', 6)
  const peers = [(await serving(held)).address, (await serving(heavier)).address]
  const node = await testNode(networkAt(heavier.open.epoch, HOUR_MS), { chain: held, peers })
  await reaches(node, heavier.head)
  expect([idOf(headOf(node)), await metric(node.url, 'reorgs_total')]).toEqual([idOf(heavier.head), 1])
})

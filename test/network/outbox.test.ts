import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { randomBytes } from '../../src/core/bytes.ts'
import { connect } from '../../src/exports/client.ts'
import { turnOf } from '../../src/protocol/bidding.ts'
import { newWrite } from '../../src/protocol/write.ts'
import { alice, logOp, mineDelta, op, TestChain } from '../support/chain.ts'
import { epochsIn, HOUR_MS, loggedItems, networkAt, reaches, testNode } from '../support/nodes.ts'
import { joindag, json } from '../support/processes.ts'
import { until } from '../support/scratch.ts'
import { honestly, testPeer } from '../support/test-peer.ts'

const quiet = TestChain.quiet()

const WRITERS = {
  "the node's outbox": async (node, terms) => {
    const { id } = await node.client.addWrite({ ops: [logOp('mine')], ...terms })
    return until(async () => {
      const info = await node.client.write(id)
      return ['settled', 'dropped'].includes(info.status) && info
    })
  },
  'a client': (node, terms) =>
    connect(node.url)
      .put(
        { tag: 'log', scope: 'test', topic: 'chat', item: 'mine' },
        { signer: alice, wait: 'settled', ...terms },
      )
      .catch((error) => ({
        status: 'dropped',
        reason: error.message,
      })),
}

const timesLanded = (node) => loggedItems(epochsIn(node.store)).filter((item) => item === 'mine').length

describe.each(Object.entries(WRITERS))('a write by %s', (_, send) => {
  /** A builder whose DATA category is full of deltas with this surplus, every epoch. */
  async function crowded(surplus) {
    const node = await testNode(networkAt(12, 1000), { chain: quiet, builder: true })
    const crowd = () => {
      const { open } = node.engine.chain
      for (let i = 0; i < 32; i++) node.peer.submit(mineDelta(open, [logOp(`crowd ${i}`)], { surplus }).bytes)
    }
    node.peer.subscribe(({ kind }) => kind === 'advanced' && setImmediate(crowd))
    crowd()
    await until(() => node.store.head.score.counts[0] === 32)
    return node
  }

  test('outbids a full category, and lands once', async () => {
    const node = await crowded(6)
    expect(await send(node, {})).toMatchObject({ status: 'settled' })
    expect(timesLanded(node)).toBe(1)
    const landedIn = epochsIn(node.store).find((epoch) => loggedItems([epoch]).includes('mine'))
    expect(landedIn.deltas).toHaveLength(32)
  })

  test('is dropped, with the reason, when its budget cannot pay', async () => {
    const node = await testNode(networkAt(0, 1000), { builder: true })
    expect(await send(node, { maxWork: 100 })).toMatchObject({
      status: 'dropped',
      reason: expect.stringContaining('--max-work'),
    })
  })

  test('is mined again after a better checkpoint undoes it, and lands once', async () => {
    const node = await testNode(networkAt(12, 2000, -1), { chain: quiet, builder: true })
    const rival = quiet.fork()
    rival.add([1, 2].map((i) => rival.mine([logOp(`rival ${i}`)], { surplus: 8 })))
    const peer = await testPeer((message) => honestly(message.type === 'deltas' ? rival : quiet, message))
    await peer.join(node)
    const sent = send(node, {})
    await until(() => node.store.head.epoch === 12)
    expect(timesLanded(node)).toBe(1)
    await peer.publish('checkpoint', rival.head.checkpoint)
    await reaches(node, rival.head)
    expect(await sent).toMatchObject({ status: 'settled', attempts: 2 })
    expect(timesLanded(node)).toBe(1)
  })
})

test('after a restart the outbox offers the same delta again, and mines no second one for that parent', async () => {
  const config = networkAt(12, HOUR_MS)
  const first = await testNode(config, { chain: quiet })
  await first.client.addWrite({ id: 'once', ops: [logOp('mine')] })
  const { delta } = await until(() => first.engine.pool.buffer.bids[0])
  await first.stop()

  const again = await testNode(config, { dataDir: first.dataDir })
  await until(async () => (await again.client.delta(delta.id))?.status === 'pending')
  expect(await again.client.addWrite({ id: 'once', ops: [logOp('mine')] })).toMatchObject({
    status: 'pending',
    attempts: 1,
  })
  await expect(again.client.addWrite({ id: 'once', ops: [logOp('other')] })).rejects.toMatchObject({
    code: 'WRITE_ID_TAKEN',
  })
  expect(again.engine.pool.buffer.bids).toHaveLength(1)
})

test('a delta mined on one parent is not buffered on another, though its ticket passes there', async () => {
  const [ours, theirs] = ['ours', 'theirs'].map((name) => {
    const chain = quiet.fork()
    chain.write(name)
    return chain
  })
  const node = await testNode(networkAt(13, HOUR_MS), { chain: ours })
  // One in four passes by luck at a threshold of 0.
  for (let i = 0; i < 40; i++) {
    await expect(node.client.submit(theirs.mine([logOp(`try ${i}`)]).bytes)).rejects.toMatchObject({
      code: 'OTHER_FORK',
    })
  }
})

test('a write too dear to mine in an epoch does not hold up the ones behind it', async () => {
  const node = await testNode(networkAt(12, 300), { chain: quiet, builder: true })
  await node.client.addWrite({ id: 'dear', ops: [logOp('dear')], surplus: 32, maxWork: 2 ** 40 })
  await node.client.addWrite({ id: 'cheap', ops: [logOp('cheap')] })
  await until(async () => (await node.client.write('cheap')).status === 'settled')
  expect(await node.client.write('dear')).toMatchObject({ status: 'pending' })
})

test("a write that names the node's old key is dropped, and the node runs on", async () => {
  const config = networkAt(12, HOUR_MS, 0.8)
  const first = await testNode(config, { chain: quiet })
  await first.client.addWrite({ id: 'owned', ops: [op('pos', { pos: 'here' }, first.peer.signer)] })
  await first.stop()
  rmSync(join(first.dataDir, 'node.key'))
  const again = await testNode(networkAt(12, HOUR_MS), { dataDir: first.dataDir })
  expect(await again.client.write('owned')).toMatchObject({
    status: 'dropped',
    reason: expect.stringContaining('node.key'),
  })
})

test('a write that has missed a thousand epochs is still mined, and lands', async () => {
  const chain = TestChain.quiet(1100)
  const node = await testNode(networkAt(1100, 300), { chain, builder: true })
  const attempts = chain.epochs
    .slice(0, 1000)
    .map(({ epoch, prevTranscript }) => ({ epoch, parent: prevTranscript, deltaId: randomBytes(32) }))
  const order = { id: 'old', createdMs: 0, ops: [logOp('mine')], surplus: 1, maxWork: 2 ** 30 }
  await node.peer.write({ ...newWrite(order), attempts })
  await until(async () => (await node.client.write('old')).status === 'settled')
  expect(timesLanded(node)).toBe(1)
})

test('a write that misses for a million epochs slows down, and so remembers only a few thousand attempts', () => {
  const attempts = []
  const [parent, prevTranscript] = [Uint8Array.of(0), Uint8Array.of(1)]
  for (let epoch = 0; epoch < 1e6; epoch++)
    if (turnOf({ attempts }, { epoch, prevTranscript }) === 'due') attempts.push({ epoch, parent })
  expect(attempts[511].epoch).toBe(511)
  expect(attempts.length).toBeLessThan(4000)
  expect(attempts.at(-1).epoch).toBeGreaterThan(0.99e6)
})

test('its user can cancel a write for good, unless it has landed', async () => {
  const config = networkAt(12, 300)
  const node = await testNode(config, { chain: quiet, builder: true })
  await node.client.addWrite({ id: 'dear', ops: [logOp('dear')], surplus: 32, maxWork: 2 ** 50 })
  await node.client.addWrite({ id: 'cheap', ops: [logOp('cheap')] })
  await until(async () => (await node.client.write('cheap')).status === 'settled')
  const cancel = (...id) => ['outbox', ...id, '--cancel', '--data-dir', node.dataDir]
  const cancelled = { id: 'dear', status: 'dropped', reason: 'its user cancelled it' }
  expect(await json(cancel('dear'))).toMatchObject([cancelled])
  expect(await joindag(cancel('cheap'))).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('WRITE_INCLUDED'),
  })
  expect(await joindag(cancel('none'))).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('WRITE_UNKNOWN'),
  })
  expect(await joindag(cancel())).toMatchObject({ code: 2 })
  await node.stop()
  expect(await (await testNode(config, { dataDir: node.dataDir })).client.write('dear')).toMatchObject(
    cancelled,
  )
})

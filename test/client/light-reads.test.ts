// A light client's reads among honest peers that are behind, slow or busy.
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { decodeDelta } from '../../src/protocol/delta.ts'
import { alice, TestChain } from '../support/chain.ts'
import { CHAT, chainWith, light, read } from '../support/light.ts'
import { HOUR_MS, networkAt } from '../support/nodes.ts'
import { until } from '../support/scratch.ts'
import { honestly, serving, testPeer } from '../support/test-peer.ts'

const quiet = TestChain.quiet()

test('a hundred reads at once from one peer all succeed', async () => {
  const client = await light(networkAt(13, HOUR_MS), [await serving(chainWith('true', 4, 13))])
  const reads = await Promise.all(Array.from({ length: 100 }, () => read(client)))
  expect(reads).toEqual(Array(100).fill(['true']))
})

test("the head's index is that of an epoch which every peer has had its say on", async () => {
  const behind = chainWith('a', 2, 13)
  const peers = [await serving(chainWith('b', 2, 14, behind)), await serving(behind)]
  const client = await light(networkAt(13, HOUR_MS, 0.8), peers)
  expect(await client.index('sigidx')).toMatchObject({ epoch: 12, records: [{ b: 2n }] })
})

test('a read shows a write that it has seen included, beside a peer that is one checkpoint behind', async () => {
  let chain = quiet
  const taking = (onDelta, held) =>
    testPeer((message) => {
      if (message.type !== 'submit') return honestly(held(), message)
      onDelta(decodeDelta(message.delta))
      return { refusal: null }
    })
  const include = (delta) => {
    chain = quiet.fork()
    chain.add([delta])
  }
  const peers = [
    await taking(include, () => chain),
    await taking(
      () => {},
      () => quiet,
    ),
  ]
  const client = await light(networkAt(12, HOUR_MS, 0.8), peers)
  expect(await client.put({ ...CHAT, item: 'mine' }, { signer: alice })).toMatchObject({ status: 'included' })
  expect(await read(client)).toEqual(['mine'])
})

test('an epoch turns final between reads, while the client follows its peers', async () => {
  const config = networkAt(13, 300)
  const clockEpoch = () => 13 + Math.floor((Date.now() - config.schedule.opensAtMs) / 300)
  const heavier = chainWith('heavier', 6, 400)
  let [chain, end] = [chainWith('held', 1, 400), () => 13]
  const peer = await testPeer((message) => honestly(chain.fork(end()), message))
  const client = await light(config, [peer], { finalityMs: 300, maxAgeMs: Infinity })
  expect(await client.get(CHAT)).toMatchObject({ epoch: 12 })
  end = clockEpoch
  await until(() => client.head.epoch > 16)
  const passed = clockEpoch()
  await until(() => client.head.epoch > passed + 3)
  chain = heavier
  await until(() => /would undo final epoch 12/.test(client.warnings.join()))
})

test('reads between milestones do not blame a peer for epochs that it never claimed', async () => {
  const truth = TestChain.quiet(1100)
  let delayMs = 0
  const archive = await testPeer(async (message) => {
    await sleep(delayMs)
    return honestly(truth, message)
  })
  const client = await light(networkAt(1100, HOUR_MS), [await serving(truth.fork(20)), archive])
  await client.sync()
  delayMs = 600
  const epochs = Array.from({ length: 12 }, (_, i) => 101 + 4 * i)
  const anchors = await Promise.all(epochs.map((epoch) => client.anchor(epoch)))
  expect(anchors.map(({ root }) => root)).toEqual(epochs.map((epoch) => truth.epochs[epoch].root))
  expect(client.warnings).toEqual([])
})

test('a read that begins while the client switches to a shorter chain sees that chain', async () => {
  const short = chainWith('heavy', 6, 13)
  let chain = chainWith('light', 1, 16)
  let reading
  function onProgress() {
    if (chain === short) reading ??= client.anchor(15).catch((error) => error)
  }
  const peer = await testPeer((message) => honestly(chain, message))
  const client = await light(networkAt(16, HOUR_MS), [peer], { onProgress })
  await client.sync()
  chain = short
  expect(await until(() => reading)).toMatchObject({ code: 'EPOCH_UNKNOWN' })
})

import { multiaddr } from '@multiformats/multiaddr'
import { expect, test } from 'vitest'
import { RangeSizer } from '../../src/engine/sync/range-sizer.ts'
import { createSigner } from '../../src/exports/client.ts'
import { Frames } from '../../src/net/frames.ts'
import { Line } from '../../src/net/line.ts'
import { bytesIn } from '../../src/protocol/proved-epoch.ts'
import { TestChain } from '../support/chain.ts'
import { hurry } from '../support/gateway.ts'
import { CHAT, light } from '../support/light.ts'
import { linkTo } from '../support/link.ts'
import { HOUR_MS, headOf, networkAt, reaches, testNode } from '../support/nodes.ts'
import { until } from '../support/scratch.ts'
import { serving, testPeer } from '../support/test-peer.ts'

const chain = TestChain.quiet().fill(12)
const config = networkAt(chain.open.epoch, HOUR_MS)
const ALL = { type: 'epochs', from: 12, count: 12 }

test('a question passes a long answer on a slow link', async () => {
  const link = await linkTo((await testNode(config, { chain })).address, { bytesPerMs: 100 })
  const asker = await testPeer()
  await asker.join(link)
  void asker.request(ALL)
  await until(() => link.receivedBytes() > 100_000)
  const before = link.receivedBytes()
  expect(await asker.request({ type: 'marks', epochs: [0] })).toHaveProperty('marks')
  // A stream may have 256 KiB under way, and a question needs two round trips.
  expect(link.receivedBytes() - before).toBeLessThan(150_000)
})

test('a question that waits behind the backlog of a peer that does not pace is not given up', async () => {
  const link = await linkTo((await serving(chain)).address, { bytesPerMs: 35 })
  const asker = await testPeer()
  await asker.join(link)
  const long = asker.request({ ...ALL, count: 6 })
  await until(() => link.receivedBytes() > 10_000)
  expect(await asker.request({ type: 'marks', epochs: [0] })).toHaveProperty('marks')
  expect((await long).epochs).toHaveLength(6)
})

test("a log's message that is still arriving outlasts its reader's time limit, and silence does not", async () => {
  const [sender, reader] = await Promise.all([testPeer(), testPeer()])
  await sender.host.handle('/long', async (stream, connection) => {
    const frames = new Frames(stream, connection, 2 ** 20)
    for (const length of [200_000, 1]) void frames.write(new Uint8Array(length))
  })
  const connection = await reader.join(await linkTo(sender.address, { bytesPerMs: 100 }))
  const frames = new Frames(await connection.newStream('/long'), connection, 2 ** 20)
  const next = async () => (await frames.read(500))?.length ?? null
  expect([await next(), await next(), await next()]).toEqual([200_000, 1, null])
})

test('a node keeps what has arrived when its link is cut, and fetches little twice', async () => {
  const link = await linkTo((await testNode(config, { chain })).address, { bytesPerMs: 100 })
  const node = await testNode(config, { peers: [link.address] })
  await until(() => link.receivedBytes() > 350_000)
  link.cut()
  expect(headOf(node).epoch).toBeGreaterThan(12)
  link.mend()
  await reaches(node, chain.head)
  expect(link.receivedBytes()).toBeLessThan(1.7 * bytesIn(chain.epochs))
})

test("a light client's write lands from another continent", async () => {
  const network = networkAt(0, 4000)
  const link = await linkTo((await testNode(network, { builder: true })).address, { delayMs: 200 })
  const client = await light(network, [link])
  const written = await client.put({ ...CHAT, item: 'from afar' }, { signer: createSigner() })
  expect(written.inclusion).not.toBeNull()
})

test('a connection that has gone silent is dropped, and an idle one is not', async () => {
  hurry('setInterval', 5000)
  const [caller, idle, silent] = await Promise.all([testPeer(), testPeer(), testPeer()])
  const link = await linkTo(silent.address)
  const kept = await caller.host.dial(multiaddr(idle.address))
  const lost = await caller.join(link)
  link.freeze()
  await until(() => lost.status !== 'open')
  expect(await Line.of(kept).ping()).toBeLessThan(Infinity)
})

test.each([
  ['a fast link', 20_000, 10_000, { epochs: 104, inFlight: 4, isSlow: false }],
  ['500 kbit/s', 62, 10_000, { epochs: 9, inFlight: 2, isSlow: true }],
  ['100 kbit/s, with quiet epochs in their short form', 12, 600, { inFlight: 2, isSlow: true }, 504],
  ['500 kbit/s, with the largest epochs', 62, 700_000, { epochs: 1, inFlight: 1, isSlow: true }],
])('ranges settle to what %s carries', (_, bytesPerMs, epochBytes, settled, spared = 0) => {
  const sizer = new RangeSizer()
  const epoch = { checkpoint: new Uint8Array(epochBytes), deltas: [] }
  for (let [i, nowMs] = [0, 0]; i < 8; i++) {
    const { epochs, inFlight } = sizer
    for (let range = 0; range < inFlight; range++) sizer.noteAsked(nowMs)
    for (let range = 0; range < inFlight; range++) {
      nowMs += (epochs * (epochBytes - spared)) / bytesPerMs
      sizer.noteAnswer({ epochs: Array(epochs).fill(epoch), savedBytes: epochs * spared }, nowMs)
    }
  }
  expect(sizer).toMatchObject(settled)
})

// Some places reach into a library's private fields. These tests, and those of relays and NAT, fail if an upgrade moves one.
import { readFileSync } from 'node:fs'
import { Socket } from 'node:net'
import { expect, onTestFinished, test, vi } from 'vitest'
import { until } from '../support/scratch.ts'
import { testPeer } from '../support/test-peer.ts'

const packageOf = (folder) =>
  JSON.parse(readFileSync(new URL(`../../${folder}/package.json`, import.meta.url)))

test.each([
  'libp2p',
  '@libp2p/tcp',
  '@libp2p/gossipsub',
  '@libp2p/circuit-relay-v2',
  '@libp2p/dcutr',
  '@libp2p/autonat-v2',
])('whoever installs us gets the %s that is tested', (name) => {
  expect(packageOf('.').dependencies[name]).toBe(packageOf(`node_modules/${name}`).version)
})

test("a burst of small messages leaves in a few of the socket's writes", async () => {
  const [sender, receiver] = await Promise.all([testPeer(), testPeer()])
  let received = 0
  await receiver.host.handle('/burst', async (stream) => {
    for await (const piece of stream) received += piece.length
  })
  const stream = await (await sender.join(receiver)).newStream('/burst')
  const calls = ['_write', '_writev'].map((name) => vi.spyOn(Socket.prototype, name))
  onTestFinished(() => vi.restoreAllMocks())
  for (let i = 0; i < 200; i++) stream.send(new Uint8Array(10))
  await until(() => received === 2000)
  const count = calls[0].mock.calls.length + calls[1].mock.calls.length
  expect(count).toBeGreaterThan(0)
  expect(count).toBeLessThan(100)
})

test("gossipsub's records of junk stay within their bound", async () => {
  const [sender, receiver] = await Promise.all([testPeer(), testPeer()])
  await sender.join(receiver)
  const { deliveryRecords } = receiver.host.services.pubsub.score
  const judged = vi.spyOn(deliveryRecords, 'ensureRecord')
  let most = 0
  for (let sent = 0; sent < 18_000; ) {
    await Promise.all(Array.from({ length: 500 }, () => sender.publish(0, Buffer.from(`junk ${sent++}`))))
    await until(() => judged.mock.calls.length >= sent)
    most = Math.max(most, deliveryRecords.records.size)
  }
  expect(most).toBeGreaterThan(15_000)
  expect(most).toBeLessThan(16_384 + 500)
})

// Blocks among peers that lie, stall or trickle, and from a node that is some hops away.
import { expect, test } from 'vitest'
import { randomBytes, toHex } from '../../src/core/bytes.ts'
import { connect } from '../../src/exports/client.ts'
import { readFile } from '../../src/exports/files.ts'
import { publish } from '../../src/exports/node.ts'
import { decodeBlockQuestion, encodeBlockAnswer, encodeBlockQuestion } from '../../src/net/blocks/messages.ts'
import { blocksProtocol } from '../../src/net/names.ts'
import { ask } from '../../src/net/requests.ts'
import { TestChain } from '../support/chain.ts'
import { codeFrom, testServer } from '../support/enclaves.ts'
import { all, answering } from '../support/history.ts'
import { light } from '../support/light.ts'
import { HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { until } from '../support/scratch.ts'
import { STALL, serving } from '../support/test-peer.ts'
import { Blocks, fileWith, MIB, noise } from '../support/trees.ts'

const config = networkAt(0, HOUR_MS)
const CONTENT = noise(6 * MIB + 1)
const isWhole = async (client, cid) => Buffer.concat(await all(readFile(client, cid))).equals(CONTENT)

/** It says that it has every block. `send` gets the true one. */
async function provider(blocks, send, mayProbe = async () => true) {
  const peer = Object.assign(await serving(new TestChain()), { gets: 0, probes: 0 })
  return answering(peer, blocksProtocol('test'), async (bytes, stream) => {
    const { isProbe, hash } = decodeBlockQuestion(bytes)
    peer[isProbe ? 'probes' : 'gets']++
    if (isProbe) return encodeBlockAnswer((await mayProbe()) ? 'has' : 'lacks')
    return send(blocks.get(toHex(hash)), stream)
  })
}

const truly = (block) => encodeBlockAnswer('has', block)

/** Fast enough that no deadline ends it, and too slow to finish within the test. */
function trickle(block, stream) {
  if (block.length < MIB) return truly(block)
  let at = 0
  stream.send(Uint8Array.of(1))
  const timer = setInterval(() => {
    if (stream.status !== 'open') clearInterval(timer)
    else stream.send(block.subarray(at, at + 500))
    at += 500
  }, 100)
  return STALL
}

const MISDEEDS = {
  'sends a false block': [(block) => truly(block.with(0, ~block[0])), true],
  'sends the root, and then false blocks': [
    (block) => truly(block.length < MIB ? block : block.subarray(1)),
    true,
    2,
  ],
  'sends far too much': [() => truly(Buffer.alloc(3 * MIB)), false],
  'has nothing after all': [() => encodeBlockAnswer('lacks'), false],
  'says for ever that it is on its way': [() => encodeBlockAnswer('pending'), false],
  stalls: [() => STALL, false],
  trickles: [trickle, false, 2],
}

test.each(Object.entries(MISDEEDS))(
  'a peer that %s cannot spoil or hold up a file',
  async (_, [send, isBanned, asked = 1]) => {
    const blocks = new Blocks()
    const cid = await blocks.import(fileWith(CONTENT))
    for (const way of ['light', 'node']) {
      const liar = await provider(blocks, send)
      // The honest peer speaks up only once the liar has been asked for a block that it spoils.
      const honest = await provider(blocks, truly, () => until(() => liar.gets >= asked))
      const node = way === 'node' && (await testNode(config, { peers: [liar.address, honest.address] }))
      if (node) await until(async () => (await node.client.status()).peers === 2)
      const client = node ? connect(node.url) : await light(config, [liar, honest])
      expect(await isWhole(client, cid)).toBe(true)
      const told = node ? JSON.stringify(node.logs) : client.warnings.join()
      if (isBanned) expect(told).toContain('it sent a false block')
      expect([liar.isConnected() || isBanned, honest.isConnected()]).toEqual([true, true])
    }
  },
)

test('more tricklers than there are places for do not keep out an honest peer that answers last', async () => {
  const blocks = new Blocks()
  const cid = await blocks.import(fileWith(CONTENT))
  const liars = await Promise.all([1, 2, 3, 4, 5].map(() => provider(blocks, trickle)))
  const honest = await provider(blocks, truly, async () => liars.every(({ gets }) => gets > 0))
  expect(await isWhole(await light(config, [...liars, honest]), cid)).toBe(true)
})

async function lineOf(count) {
  const nodes = [await testNode(config)]
  while (nodes.length < count) nodes.push(await testNode(config, { peers: [nodes.at(-1).address] }))
  for (const [i, node] of nodes.entries())
    await until(async () => (await node.client.status()).peers === (i % (count - 1) === 0 ? 1 : 2))
  return nodes
}

test('a file comes through two other nodes, which keep none of it, and no further', async () => {
  const nodes = await lineOf(5)
  const { cid } = await publish(fileWith(CONTENT), nodes[0])
  expect(await isWhole(await light(config, [nodes[2]]), cid)).toBe(true)
  expect(await isWhole(connect(nodes[3].url), cid)).toBe(true)
  expect(await codeFrom(isWhole(connect(nodes[4].url), cid))).toBe('BLOCK_UNKNOWN')
  for (const node of nodes.slice(1)) expect((await node.client.pins()).usedBytes).toBe(0)
})

test('a peer that asks for unknown blocks without end causes only so many searches, and others are still served', async () => {
  const [source, relay] = await lineOf(2)
  const { cid } = await publish(fileWith(CONTENT), source)
  const [asker, bystander] = [
    await serving(new TestChain()),
    await provider(new Blocks(), truly, async () => false),
  ]
  for (const peer of [asker, bystander]) await peer.join(relay)
  await until(async () => (await relay.client.status()).peers === 3)
  const startMs = performance.now()
  for (let i = 0; i < 300; i++) {
    const bytes = encodeBlockQuestion({
      isProbe: i % 2 === 0,
      hops: 1,
      hash: randomBytes(32),
      root: randomBytes(32),
    })
    const question = { protocol: blocksProtocol('test'), bytes, maxAnswerBytes: 1 }
    expect([...(await ask(asker.host, relay.peer.network.peerId, question))]).toEqual([0])
  }
  expect(bystander.probes).toBeGreaterThan(0)
  expect(bystander.probes).toBeLessThanOrEqual(17 + (performance.now() - startMs) / 500)
  expect(await isWhole(await light(config, [relay]), cid)).toBe(true)
})

test('a node that sends its client a false block is caught', async () => {
  const cid = await new Blocks().import(fileWith(CONTENT))
  const { url } = await testServer(() => [200, {}, 'false'])
  expect(await codeFrom(isWhole(connect(url), cid))).toBe('FALSE_ANSWER')
})

test('an honest peer that was outrun once is asked again when the quicker one holds a block up', async () => {
  const blocks = new Blocks()
  const cid = await blocks.import(fileWith(CONTENT))
  const honest = await provider(blocks, (block) => (honest.gets === 1 ? STALL : truly(block)))
  const liar = await provider(
    blocks,
    (block) => (block.length < MIB ? truly(block) : encodeBlockAnswer('pending')),
    () => until(() => honest.gets > 0),
  )
  expect(await isWhole(await light(config, [liar, honest]), cid)).toBe(true)
})

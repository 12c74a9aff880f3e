// Starting from a certificate, and proving under one, with the notaries played by the test.
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { doubleVoteProof } from '../../src/client/portable-proof.ts'
import { connect } from '../../src/exports/client.ts'
import { checkCertified } from '../../src/exports/verify.ts'
import { noteOf } from '../../src/protocol/notaries/vote.ts'
import { after, answerWith, certified, heavy, nodeWith } from '../support/certified.ts'
import { CHAT, itemsOf, light, read } from '../support/light.ts'
import { HOUR_MS, networkAt, reaches, testNode } from '../support/nodes.ts'
import { builtBy, certificateBy, setOf } from '../support/notaries.ts'
import { joindag, networkFile } from '../support/processes.ts'
import { scratchDir, until } from '../support/scratch.ts'
import { testPeer } from '../support/test-peer.ts'

const long = builtBy('a', ['early', ...Array(56).fill(''), 'late', '', 'last'])
const some = [14, 40, 69].map((epoch) => certified(long, epoch))

test('a light client starts at the latest certificate and verifies what follows, unless it is told to verify all', async () => {
  const config = after(long)
  const node = await nodeWith(config, long, some)
  const dataDir = scratchDir()
  const client = await light(config, [node], { dataDir })
  expect([await read(client), client.head]).toMatchObject([
    ['early', 'last', 'late'],
    { epoch: 71, finalEpoch: 69, verifiedEpochs: 2 },
  ])
  // An earlier epoch is read under its own certificate, or by verifying from one certificate to the next.
  for (const [epoch, verifiedEpochs] of [
    [40, 2],
    [20, 28],
    [12, 43],
  ])
    expect([itemsOf(await client.get(CHAT, { epoch })), client.head.verifiedEpochs]).toEqual([
      ['early'],
      verifiedEpochs,
    ])
  await client.close()

  const thorough = await light(config, [node], { dataDir, sync: 'full' })
  expect([(await read(thorough)).length, thorough.head.verifiedEpochs]).toEqual([3, 72])
})

test("a light client refuses a stale certificate, and a notary's fork from it loses to a fresh one", async () => {
  const config = after(long)
  const fork = heavy('d', 31, long.fork(41))
  const liar = await testPeer((message) => answerWith(fork, message, some[1]))
  const misled = await light(config, [liar])
  await expect(read(misled)).rejects.toThrow(/latest certificate .* is epoch 40.* notaries may have stopped/)
  await expect(misled.get(CHAT, { epoch: 71 })).rejects.toThrow(/latest certificate/)
  const honest = await nodeWith(config, long, some)
  expect(await read(await light(config, [liar, honest]))).toEqual(['early', 'last', 'late'])
})

test('a light client follows more handovers than one answer holds', async () => {
  const chain = builtBy('a', [...Array(70).fill(''), 'now'])
  const handovers = chain.epochs
    .slice(12)
    .map((anchor) => certificateBy('abc', setOf('abcd', anchor.epoch), anchor, { next: 'abcd' }))
  const client = await light(after(chain), [await nodeWith(after(chain), chain, handovers)])
  const { proof } = await client.get(CHAT, { final: true })
  expect([proof.certificates.length, await read(client)]).toEqual([71, ['now']])
})

test('an empty node takes a snapshot at the latest certificate, unless it is told to verify all', async () => {
  const config = after(long)
  const peers = [(await nodeWith(config, long, some)).address]
  const nodes = [await testNode(config, { peers }), await testNode(config, { peers, sync: 'full' })]
  for (const node of nodes) await reaches(node, long.head)
  expect(nodes.map(({ store, engine }) => [store.oldest, engine.certificates.finalEpoch])).toEqual([
    [69, 69],
    [0, 69],
  ])
  expect(await read(connect(nodes[0].url))).toEqual(['early', 'last', 'late'])
})

test('an empty node can join while finality is stalled and its peers prune', async () => {
  const config = after(long)
  const pruned = await nodeWith(config, long, some.slice(0, 2), { retention: 10 })
  await until(() => pruned.store.oldest > 0)
  const empty = await testNode(config, { peers: [pruned.address] })
  await reaches(empty, long.head)
  expect(empty.store.oldest).toBe(40)
})

test('an old certificate does not start an empty node while a configured peer has yet to answer', async () => {
  const config = after(long)
  const outsider = await testPeer((message) => answerWith(long.fork(15), message, some[0]))
  let answersAtMs = Infinity
  const slow = await testPeer(async (message) => {
    await until(() => Date.now() > answersAtMs)
    return answerWith(long, message, some[2])
  })
  const node = await testNode(config, { peers: [outsider.address, slow.address] })
  await until(() => node.engine.certificates.latestEpoch === 14)
  answersAtMs = Date.now() + 2500
  await reaches(node, long.head)
  expect(node.store.oldest).toBe(69)
})

test("a light client's saved head does not keep it from a peer that started at the latest certificate", async () => {
  const [config, dataDir, earlier] = [after(long), scratchDir(), long.fork(62)]
  const first = await light(after(earlier), [await nodeWith(after(earlier), earlier, [certified(earlier)])], {
    dataDir,
  })
  await read(first)
  await first.close()
  const joined = await testNode(config, { peers: [(await nodeWith(config, long, some)).address] })
  await reaches(joined, long.head)
  expect(await read(await light(config, [joined], { dataDir }))).toEqual(['early', 'last', 'late'])
})

test('a value is certified only at an epoch that a certificate names, and the refusal says which', async () => {
  const config = after(long)
  const { url } = await nodeWith(config, long, some)
  const { proof } = await connect(url).get(CHAT, { epoch: 40, final: true })
  expect(checkCertified(proof, config).anchor.epoch).toBe(40)
  await expect(connect(url).get(CHAT, { epoch: 20, final: true })).rejects.toThrow(
    /the next one is of epoch 40/,
  )
  const { code, stderr } = await joindag([
    'get',
    'log',
    'test',
    'chat',
    '--epoch',
    20,
    '--proof',
    'p.json',
    '--api',
    url,
  ])
  expect([code, stderr]).toEqual([0, expect.stringMatching(/of epoch 40.*has no certificate/s)])
})

test('on an open network a light client proves an old epoch without a fresh head, and no file certifies it', async () => {
  const config = networkAt(long.open.epoch + 20, HOUR_MS)
  const { address } = await testNode(config, { chain: long })
  const [network, proof] = [await networkFile(config), join(scratchDir(), 'proof.json')]
  const get = ['light', 'get', 'log', 'test', 'chat', '--epoch', 12, '--proof', proof]
  expect(await joindag([...get, '--peer', address, '--network', network])).toMatchObject({ code: 0 })
  expect((await joindag(['proof', 'check', proof, '--network', network])).stderr).toMatch(/NO_NOTARIES/)
})

test("a double vote on another network is not checked against this one's file", async () => {
  const vote = (epoch) => noteOf(certificateBy('x', setOf('x'), long.epochs[epoch], { network: 'other' }))
  const input = JSON.stringify(doubleVoteProof([vote(12), vote(13)]))
  const { stderr } = await joindag(['proof', 'check', '-', '--network', await networkFile(after(long))], {
    input,
  })
  expect(stderr).toMatch(/WRONG_NETWORK/)
})

// What one node or light client makes of certificates, with the notaries played by the test.
import { expect, test } from 'vitest'
import { utf8 } from '../../src/core/bytes.ts'
import { connect } from '../../src/exports/client.ts'
import { formatAnchor } from '../../src/protocol/epoch.ts'
import { noteOf } from '../../src/protocol/notaries/vote.ts'
import { logOp, signerOf } from '../support/chain.ts'
import { CHAT, itemsOf, light, read } from '../support/light.ts'
import { dirWith, HOUR_MS, headOf, idOf, metric, networkAt, reaches, testNode } from '../support/nodes.ts'
import {
  builtBy,
  certificateBy,
  dirCertified,
  keyOf,
  notariesOf,
  quiet,
  setOf,
  voteBy,
} from '../support/notaries.ts'
import { json } from '../support/processes.ts'
import { scratchDir, until } from '../support/scratch.ts'
import { honestly, serving, testPeer } from '../support/test-peer.ts'

const SET = setOf('abcd', 12)
const after = (chain) => ({ ...networkAt(chain.open.epoch, HOUR_MS), notaries: notariesOf('abcd', 12) })
const certified = (chain, epoch = chain.head.epoch, fields = {}) =>
  certificateBy('abc', SET, chain.epochs[epoch], { height: epoch - 12, ...fields })
const nodeWith = async (config, chain, certificates, settings = {}) =>
  testNode(config, { dataDir: await dirCertified(chain, certificates), ...settings })

function heavy(letter, count, start = quiet) {
  const chain = start.fork()
  for (let i = 0; i < count; i++)
    chain.add([chain.mine([logOp(`heavy ${i}`)], { surplus: 8 })], signerOf(letter))
  return chain
}

async function gossiper(node) {
  const peer = await testPeer(undefined, { hasNotaries: true })
  await peer.join(node)
  return { ...peer, say: (vote) => peer.publish('vote', utf8(noteOf(vote))) }
}

test('a node takes a chain only as far as its last checkpoint that a notary signed', async () => {
  const signed = builtBy('a', ['notary'], heavy('x', 2))
  const offered = heavy('x', 3, signed)
  const node = await testNode(after(offered), { chain: quiet, peers: [(await serving(offered)).address] })
  await reaches(node, signed.head)
  const outsider = await gossiper(node)
  await outsider.publish('checkpoint', offered.epochs[15].checkpoint)
  await until(() => metric(node.url, 'messages_total{kind="checkpoint",verdict="ignore",code="NOT_NOTARY"}'))
  await until(() => node.logged(/no notary has signed its chain/))
  expect(idOf(headOf(node))).toBe(idOf(signed.head))
})

test("a certificate outranks a notary's heavier chain, and epochs that time had made final", async () => {
  const [thin, thick] = [builtBy('a', ['thin', ...Array(19).fill('')]), heavy('d', 20)]
  const config = { ...after(thin), notaries: notariesOf('abcd', 31) }
  const certificate = certificateBy('abc', setOf('abcd', 31), thin.head)
  const right = await nodeWith(config, thin, [certificate])
  const wrong = await testNode(config, { dataDir: await dirWith(thick, 2 * HOUR_MS) })
  expect(wrong.engine.chain.choice.isFinal(12, Date.now())).toBe(true)
  await wrong.stop()

  const healed = await testNode(config, {
    dataDir: wrong.dataDir,
    peers: [right.address, (await serving(thick)).address],
  })
  await until(() => healed.engine.certificates.finalEpoch === 31)
  await until(() => healed.engine.peers.all().filter((peer) => peer.isLevel).length === 2)
  expect([await read(connect(healed.url)), await healed.client.certificate()]).toEqual([
    ['thin'],
    noteOf(certificate),
  ])
})

test('votes count only from the named keys, a forged one gets its sender banned, and a double vote is a proof', async () => {
  const chain = builtBy('a', ['one', 'two'])
  const node = await testNode(after(chain), { chain })
  const [peer, forger] = [await gossiper(node), await gossiper(node)]
  const precommit = (letter, epoch) => certificateBy(letter, SET, chain.epochs[epoch])
  expect(await fetch(`${node.url}/v1/certificate`)).toMatchObject({ status: 404 })

  for (const letter of 'xyzab') await peer.say(precommit(letter, 13))
  await forger.say({ ...precommit('c', 13), signatures: precommit('c', 12).signatures })
  await until(() => node.logged(/invalid vote/))
  await peer.say(precommit('a', 12))
  const [proof] = await until(
    async () => (await node.client.doubleVotes()).at(0) && node.client.doubleVotes(),
  )
  expect(await json(['proof', 'check', '-'], { input: JSON.stringify(proof) })).toMatchObject({
    key: keyOf('a'),
  })
  expect((await node.client.status()).finalEpoch).toBeNull()

  const events = node.client.events()
  await events.next()
  await peer.say(precommit('d', 13))
  expect((await events.next()).value).toMatchObject({
    name: 'certificate',
    data: { epoch: 13, signers: { length: 3 } },
  })
  await events.return()
  expect((await node.client.certificate(5)).split('\n')[2]).toBe(formatAnchor(chain.head))
  expect((await node.client.delta(chain.epochs[12].deltaIds[0])).status).toBe('final')

  await peer.say(certificateBy('abc', SET, builtBy('a', ['other']).head))
  await until(() => node.logged(/certified a second chain/))
  expect(idOf(headOf(node))).toBe(idOf(chain.head))
})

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
  const liar = await testPeer((message) => {
    const answer = honestly(fork, { ...message, certified: undefined })
    return message.type === 'status' ? { ...answer, certified: 40, notes: [noteOf(some[1])] } : answer
  })
  await expect(read(await light(config, [liar]))).rejects.toThrow(/latest certificate .* is epoch 40/)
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

test('a proposal is relayed only with its chain, which another peer supplies if the sender does not', async () => {
  const [held, proposed] = [heavy('a', 1), builtBy('b', ['left out'])]
  const { head } = proposed
  const peerOf = (branch) =>
    testPeer(
      (message) => {
        if (message.type === 'branch') return { found: branch }
        const answer = honestly(held, { ...message, certified: undefined })
        return message.type === 'status' ? { ...answer, certified: 11, notes: [] } : answer
      },
      { hasNotaries: true },
    )
  const node = await testNode(after(held), { chain: held })
  const [withholder, helper] = [await peerOf(null), await peerOf({ ...head, parent: head.prevTranscript })]
  for (const peer of [withholder, helper]) await peer.join(node)
  await until(() => node.engine.peers.all().filter((peer) => peer.isLevel).length === 2)

  const proposer = [...'abcd'].find((letter) => keyOf(letter) === SET.proposer(0, 0))
  const say = (letters, phase) =>
    withholder.publish(
      'vote',
      utf8(noteOf(voteBy(letters, SET, { phase, decision: { anchor: head, next: null } }))),
    )
  await say(proposer, 'proposal')
  await until(() => metric(node.url, 'messages_total{kind="vote",verdict="accept"'))
  expect(
    (await helper.request({ type: 'branch', epoch: 12, transcript: head.transcript })).found.deltas,
  ).toHaveLength(1)
  expect(idOf(headOf(node))).toBe(idOf(held.head))
  await say('abc', 'prevote')
  await reaches(node, head)
})

// What one node makes of votes and certificates, with the notaries played by the test.
import { expect, test } from 'vitest'
import { toHex, utf8 } from '../../src/core/bytes.ts'
import { connect } from '../../src/exports/client.ts'
import { formatAnchor } from '../../src/protocol/epoch.ts'
import { noteOf } from '../../src/protocol/notaries/vote.ts'
import { after, answerWith, gossiper, heavy, nodeWith, proposerOf, SET } from '../support/certified.ts'
import { read } from '../support/light.ts'
import { dirWith, HOUR_MS, headOf, idOf, metric, networkAt, reaches, testNode } from '../support/nodes.ts'
import {
  builtBy,
  certificateBy,
  dirOf,
  keyOf,
  notariesOf,
  quiet,
  setOf,
  voteBy,
} from '../support/notaries.ts'
import { json } from '../support/processes.ts'
import { until } from '../support/scratch.ts'
import { serving, testPeer } from '../support/test-peer.ts'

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

test('a proposal is relayed only with its chain, which another peer supplies if the sender does not', async () => {
  const [held, proposed] = [heavy('a', 20), builtBy('b', ['left out', ...Array(19).fill('')])]
  const { head } = proposed
  const peerOf = (branch) =>
    testPeer((message) => (message.type === 'branch' ? { found: branch } : answerWith(held, message)), {
      hasNotaries: true,
    })
  const node = await testNode(after(held), { chain: held })
  const [withholder, helper] = [
    await peerOf(null),
    await peerOf({ epochs: proposed.epochs.slice(12), parent: quiet.head.transcript }),
  ]
  for (const peer of [withholder, helper]) await peer.join(node)
  await until(() => node.engine.peers.all().filter((peer) => peer.isLevel).length === 2)

  const say = (letters, phase) =>
    withholder.publish(
      'vote',
      utf8(noteOf(voteBy(letters, SET, { phase, decision: { anchor: head, next: null } }))),
    )
  await say(proposerOf(0), 'proposal')
  await until(() => metric(node.url, 'messages_total{kind="vote",verdict="accept"'))
  const have = [proposed.epochs[14].transcript]
  const { found } = await helper.request({
    type: 'branch',
    epoch: 31,
    transcript: head.transcript,
    from: 0,
    have,
  })
  expect([found.epochs.length, toHex(found.parent)]).toEqual([17, toHex(have[0])])
  expect(idOf(headOf(node))).toBe(idOf(held.head))
  await say('abc', 'prevote')
  await reaches(node, head)
})

test('a note is not relayed with a forged signature, even under a key whose true one is known', async () => {
  const chain = builtBy('a', ['one'])
  const node = await testNode(after(chain), { chain })
  const outsider = await gossiper(node)
  const prevote = (letter) =>
    voteBy(letter, SET, { phase: 'prevote', decision: { anchor: chain.head, next: null } })
  await outsider.say(prevote('a'))
  await until(() => metric(node.url, 'messages_total{kind="vote",verdict="accept"'))
  const signatures = new Map([...prevote('d').signatures, [keyOf('a'), new Uint8Array(64).fill(1)]])
  await outsider.say({ ...prevote('d'), signatures })
  await until(() => node.logged(/invalid vote/))
  expect(await metric(node.url, 'messages_total{kind="vote",verdict="accept"')).toBe(1)
})

const ownVote = (node, letter, phase) =>
  node.engine.certifying.votes.log.at(0, phase).find(({ signatures }) => signatures.has(keyOf(letter)))

test('a notary that goes back to an earlier network file still knows what it signed under it', async () => {
  const [me, base, chain] = [proposerOf(1), networkAt(13, 600), builtBy('a', [''])]
  const dataDir = await dirOf(me)
  async function prevoteUnder(notaries, proposal = undefined) {
    const observer = await testPeer((message) => answerWith(chain, message), { hasNotaries: true })
    const node = await testNode({ ...base, notaries }, { dataDir, notary: true, peers: [observer.address] })
    if (proposal) node.engine.certifying.votes.add(proposal)
    const vote = await until(() => ownVote(node, me, 'prevote'))
    await node.stop()
    return vote
  }
  const first = await prevoteUnder(notariesOf('abcd', 12))
  expect(first.decision).toBeNull()
  await prevoteUnder(notariesOf('abcde', 13))
  const late = voteBy(proposerOf(0), SET, { phase: 'proposal', decision: { anchor: chain.head, next: null } })
  expect((await prevoteUnder(notariesOf('abcd', 12), late)).text).toBe(first.text)
})

test('a notary keeps the chain that it has prevoted for, though a long and heavier fork comes before the polka', async () => {
  const [me, hostile] = [proposerOf(1), proposerOf(0)]
  const [held, heavier] = [builtBy(me, ['honest', ...Array(29).fill('')]), heavy(hostile, 30)]
  let shown = held
  const peer = await testPeer(
    (message) => (message.type === 'branch' ? { found: null } : answerWith(shown, message)),
    {
      hasNotaries: true,
    },
  )
  const node = await testNode(after(held), { dataDir: await dirOf(me), notary: true, peers: [peer.address] })
  await reaches(node, held.head)
  const { say } = await gossiper(node)
  const decision = { anchor: held.head, next: null }
  await say(voteBy(hostile, SET, { phase: 'proposal', decision }))
  expect((await until(() => ownVote(node, me, 'prevote'))).decision).not.toBeNull()

  shown = heavier
  await reaches(node, heavier.head)
  await say(voteBy('abcd'.replace(me, ''), SET, { phase: 'prevote', decision }))
  expect((await until(() => ownVote(node, me, 'precommit'))).decision).not.toBeNull()
})

test('a notary that resumes signs a nil in place of a lost vote that the others wait for', async () => {
  const chain = builtBy('a', ['one'])
  const node = await testNode(after(chain), { dataDir: await dirOf('a'), notary: true })
  const { say } = await gossiper(node)
  await say(voteBy('bc', SET, { phase: 'prevote', decision: { anchor: chain.head, next: null } }))
  await say(certificateBy('a', SET, chain.head))
  await until(() => node.engine.certifying.notary.state === 'abstaining')
  await json(['notary', 'resume', '--data-dir', node.dataDir])
  expect(['prevote', 'precommit'].map((phase) => ownVote(node, 'a', phase).decision?.anchor.epoch)).toEqual([
    undefined,
    12,
  ])
})

test('in a stall, a notary that has left the others waiting for its precommit is silent', async () => {
  const chain = builtBy('a', Array(20).fill(''))
  const node = await testNode(after(chain), { chain })
  const { say } = await gossiper(node)
  await say(voteBy('abc', SET, { phase: 'prevote', decision: { anchor: chain.head, next: null } }))
  await say(certificateBy('ab', SET, chain.head))
  await until(() => ownVote(node, 'a', 'precommit'))
  const { finality, members } = (await node.client.status()).notaries
  const silent = members.filter(({ voting }) => !voting).map(({ key }) => key)
  expect([finality, silent.sort()]).toEqual(['stalled', [...'cd'].map(keyOf).sort()])
})

// Notaries as their operators run them: real processes, real clocks, and kill -9.
import { cpSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { textOf } from '../../src/core/bytes.ts'
import { connect, createSigner } from '../../src/exports/client.ts'
import { areInConflict, readVote } from '../../src/protocol/notaries/vote.ts'
import { logOp } from '../support/chain.ts'
import { CHAT, light, read } from '../support/light.ts'
import { linkTo } from '../support/link.ts'
import { headOf, isSoak, metric, networkAt, testNode } from '../support/nodes.ts'
import { dirOf, keyOf, notariesOf, notarisedNetwork, quiet } from '../support/notaries.ts'
import { joindag, json, networkFile, nodeProcess } from '../support/processes.ts'
import { scratchDir, until } from '../support/scratch.ts'
import { testPeer } from '../support/test-peer.ts'

/** Four notaries in processes of their own. One that starts dials all that are up. */
async function fourProcesses(epochMs, more = []) {
  const config = notarisedNetwork('abcd', epochMs)
  const network = await networkFile(config)
  const dirs = Object.fromEntries(
    await Promise.all([...'abcd'].map(async (letter) => [letter, await dirOf(letter)])),
  )
  const up = {}
  async function start(letter) {
    const peers = [...Object.values(up), ...more].flatMap(({ address }) => ['--peer', address])
    up[letter] = await nodeProcess(dirs[letter], [
      '--network',
      network,
      '--notary',
      '--no-discovery',
      '--threads',
      1,
      ...peers,
    ])
  }
  async function kill(letter) {
    const ended = up[letter].end('SIGKILL')
    delete up[letter]
    return ended
  }
  for (const letter of 'abcd') await start(letter)
  return { config, network, up, start, kill }
}

const writeFinal = ({ url }, item) =>
  connect(url).put({ ...CHAT, item }, { signer: createSigner(), wait: 'final' })
const finalEpochOf = (node) => node.engine.certificates.finalEpoch

test('four notaries make a write final, and so do three; two go on building, until the others return', async () => {
  const { network, up, start, kill } = await fourProcesses(500)
  const voting = async () =>
    (await up.a.client.status()).notaries.members.filter((each) => each.voting).map(({ key }) => key)
  await until(async () => (await voting()).length === 4)
  const { epoch, status } = await writeFinal(up.a, 'four')
  expect([status, readVote(await up.a.client.certificate(epoch)).decision.anchor.epoch >= epoch]).toEqual([
    'final',
    true,
  ])

  await kill('d')
  await writeFinal(up.b, 'three')

  await kill('c')
  const stalled = await until(async () => {
    const now = await up.a.client.status()
    return now.notaries.finality === 'stalled' && now
  })
  const { id } = await up.a.client.addWrite({ ops: [logOp('two')] })
  const landed = await until(async () => {
    const write = await up.a.client.write(id)
    return write.status === 'settled' && write
  })
  expect((await up.a.client.status()).finalEpoch).toBe(stalled.finalEpoch)
  expect(await fetch(`${up.a.url}/v1/certificate?epoch=${landed.epoch}`)).toMatchObject({ status: 404 })
  expect(await voting()).toEqual(expect.arrayContaining([keyOf('a'), keyOf('b')]))
  expect(await voting()).not.toContain(keyOf('d'))
  expect((await joindag(['status', '--api', up.a.url])).stdout).toMatch(/STALLED[\s\S]*silent/)
  expect([
    await metric(up.a.url, 'finality_stalled'),
    up.a.stderr.includes('nothing is becoming final'),
  ]).toEqual([1, true])
  const get = ['light', 'get', 'log', 'test', 'chat', '--network', network, '--peer', up.a.address]
  expect(await joindag(get)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/latest certificate.*STALE_HEAD/),
  })
  expect((await json([...get, '--allow-stale'])).records).toHaveLength(3)

  await start('c')
  await until(async () => (await up.a.client.write(id)).status === 'final')
  expect((await json(get)).records).toHaveLength(3)
})

const KILLS = isSoak ? 50 : 3

test(`through ${KILLS} kills no notary signs against itself, or forgets a vote`, {
  timeout: 120_000 + KILLS * 10_000,
}, async () => {
  const observer = await testPeer(undefined, { hasNotaries: true })
  const { up, start, kill } = await fourProcesses(300, [observer])
  const votes = () =>
    observer.heard.filter(({ topic }) => topic === 'vote').map(({ bytes }) => readVote(textOf(bytes)))
  const countBy = (letter) =>
    observer.heard.filter(({ bytes }) => textOf(bytes).includes(`— ${keyOf(letter)}`)).length
  const logs = []

  // With d away no height ends without the victim. So it comes back to the very round in which it was killed.
  logs.push((await kill('d')).stderr)
  for (const [i, delayMs] of fc.sample(fc.noBias(fc.nat(12)), KILLS).entries()) {
    const victim = 'abc'[i % 3]
    await up['abc'[(i + 1) % 3]].client.addWrite({ ops: [logOp(`kill ${i}`)] })
    const before = countBy(victim)
    while (countBy(victim) === before) await sleep(1)
    // The moments are random, and seeded. This wait chooses one among its votes, and stands for no condition.
    await sleep(delayMs)
    logs.push((await kill(victim)).stderr)
    await start(victim)
  }
  await start('d')
  await writeFinal(up.d, 'after')

  const heard = votes()
  for (const key of [...'abcd'].map(keyOf)) {
    const own = heard.filter(({ signatures }) => signatures.has(key))
    expect(own.filter((a) => own.some((b) => areInConflict(a, b)))).toEqual([])
  }
  expect(heard.length).toBeGreaterThan(6 * KILLS)
  for (const letter of 'abcd') {
    const { dataDir } = up[letter]
    logs.push((await kill(letter)).stderr)
    expect((await json(['db', 'check', '--data-dir', dataDir, '--epochs', 'all'])).epoch).toBeGreaterThan(12)
  }
  expect(logs.join()).not.toMatch(/no record|against itself/)
})

async function notary(config, letter, peers, settings = {}) {
  return testNode(config, {
    dataDir: await dirOf(letter),
    notary: true,
    peers: peers.map(({ address }) => address),
    ...settings,
  })
}

async function fourNodes(config) {
  const nodes = []
  for (const letter of 'abcd') nodes.push(await notary(config, letter, nodes))
  return nodes
}

test('after an even split and two handovers, a client with the first network file reads the right value', async () => {
  const config = notarisedNetwork('abcd', 400)
  const network = await networkFile(config)
  const a = await notary(config, 'a', [])
  const b = await notary(config, 'b', [a])
  const link = await linkTo(b.address)
  const c = await notary(config, 'c', [link])
  const d = await notary(config, 'd', [c])
  await writeFinal(d, 'before')

  link.cut()
  const apart = await Promise.all(
    [a, d].map((node, i) => node.client.addWrite({ ops: [logOp(`side ${i}`)] })),
  )
  const statuses = async () =>
    (await Promise.all([a, d].map((node, i) => node.client.write(apart[i].id))))
      .map(({ status }) => status)
      .join()
  await until(async () => (await statuses()) === 'settled,settled')
  link.mend()
  await until(async () => (await statuses()) === 'final,final')
  const items = ['before', 'side 0', 'side 1']
  expect(await read(await light(config, [a]))).toEqual(items)

  const handOver = (node, letters) =>
    json([
      'notary',
      'hand-over',
      '--data-dir',
      node.dataDir,
      ...[...letters].flatMap((letter) => ['--notary', keyOf(letter)]),
    ])
  const handovers = (node) => node.engine.certificates.succession.handovers.length
  const e = await notary(config, 'e', [b, c])
  await until(() => e.logged(/not among the network's notaries/))
  // Two operators of four are no quorum, and certifying goes on without the handover.
  for (const node of [a, b]) await handOver(node, 'bcde')
  const asked = finalEpochOf(a)
  await until(() => finalEpochOf(a) > asked + 5)
  expect(handovers(a)).toBe(0)
  await handOver(c, 'edcb')
  await until(() => handovers(e) === 1)
  await writeFinal(e, 'second set')
  await until(() => a.logged(/not among the network's notaries/))
  await a.stop()

  const f = await notary(config, 'f', [e, d])
  for (const node of [b, c, e]) await node.client.setNextNotaries([...'ef'].map(keyOf))
  await until(() => [e, f].every((node) => handovers(node) === 2))
  await Promise.all([b, c, d].map((node) => node.stop()))
  await writeFinal(f, 'third set')

  const proof = join(scratchDir(), 'value.json')
  const get = ['light', 'get', 'log', 'test', 'chat', '--network', network, '--peer', f.address]
  const all = [...items, 'second set', 'third set'].sort()
  const itemsIn = ({ records }) => records.map(({ itemText }) => itemText).sort()
  expect(itemsIn(await json([...get, '--proof', proof]))).toEqual(all)
  expect(itemsIn(await json([...get, '--sync', 'full']))).toEqual(all)
  const newcomer = await testNode(config, { peers: [e.address] })
  await until(() => headOf(newcomer))
  expect([newcomer.store.oldest > asked, await read(connect(newcomer.url))]).toEqual([true, all])
  expect(await newcomer.client.handovers()).toHaveLength(2)
  await Promise.all([e, f].map((node) => node.stop()))
  expect((await json(['proof', 'check', proof, '--network', network])).records).toHaveLength(5)
})

test('a notary that starts from a backup, or from a plain copy, signs nothing at the height in progress', async () => {
  const config = notarisedNetwork('abcd', 300)
  const [a, b, c, d] = await fourNodes(config)
  const [backup, copy] = [join(scratchDir(), 'backup'), scratchDir()]
  const stateOf = (node) => node.engine.certifying.notary.state
  const restart = (dataDir) => testNode(config, { dataDir, notary: true, peers: [a.address, b.address] })
  await writeFinal(c, 'first')
  await json(['db', 'backup', backup, '--data-dir', c.dataDir])
  await c.stop()
  cpSync(c.dataDir, copy, { recursive: true })

  // While the others can certify without it, it comes back by itself.
  const restored = await restart(backup)
  expect(restored.logged(/no record/)).toBeDefined()
  await until(() => stateOf(restored) === 'voting')
  await d.stop()
  await writeFinal(restored, 'second')
  await restored.stop()

  // The copy bears no mark, but the last certificate has a signature of its own that it does not know.
  const copied = await restart(copy)
  await until(() => stateOf(copied) === 'abstaining')
  const [stuck, head] = [finalEpochOf(a), headOf(a).epoch]
  await until(() => headOf(copied).epoch > head + 6)
  expect([finalEpochOf(a), stateOf(copied)]).toEqual([stuck, 'abstaining'])
  expect((await joindag(['status', '--api', copied.url])).stdout).toContain('ABSTAINING')
  expect(await json(['notary', 'resume', '--data-dir', copy])).toEqual({ resumed: true })
  await writeFinal(copied, 'third')
  expect(await a.client.doubleVotes()).toEqual([])
})

test('a running open network takes notaries from a later epoch, and then follows no other builder', async () => {
  const open = networkAt(12, 300, -1)
  const network = await networkFile(open)
  const first = await testNode(open, { chain: quiet, builder: true })
  const { inclusion } = await connect(first.url).put(
    { ...CHAT, item: 'open' },
    { signer: createSigner(), wait: 'settled' },
  )
  const notarise = (from) =>
    joindag(['network', 'notarise', network, '--from', from, '--notary', `${keyOf('a')},${keyOf('b')}`])
  expect(await notarise(12)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('give a later --from'),
  })
  const from = headOf(first).epoch + 20
  expect((await notarise(from)).code).toBe(0)

  const config = { ...open, notaries: notariesOf('ab', from) }
  const a = await notary(config, 'a', [first])
  const b = await notary(config, 'b', [a])
  await until(() => headOf(a).epoch >= inclusion.receipt.epoch)
  await first.stop()
  const builder = await testNode(config, { dataDir: first.dataDir, builder: true, peers: [b.address] })
  await until(() => finalEpochOf(builder) >= from)
  expect(builder.logged(/no peer would follow its checkpoints/)).toBeDefined()
  expect((await joindag(['status', '--api', builder.url])).stdout).toContain('NOT FOLLOWED')

  // A receipt from the open days rests on the first certificate, which covers every epoch before it.
  const certified = await connect(builder.url).certify(inclusion.receipt)
  const input = JSON.stringify(certified)
  expect(await json(['proof', 'check', '-', '--network', network], { input })).toMatchObject({
    certified: true,
    includedIn: certified.epoch,
  })
  await builder.stop()
  await expect(testNode(open, { dataDir: first.dataDir })).rejects.toThrow(/names none/)
  await expect(
    testNode({ ...open, notaries: notariesOf('ac', from) }, { dataDir: first.dataDir }),
  ).rejects.toThrow(/other notaries/)
})

test('a pruning node keeps what is not final, and a certificate for each epoch that it keeps', async () => {
  const config = notarisedNetwork('ab', 100)
  const a = await notary(config, 'a', [], { retention: 3 })
  const b = await notary(config, 'b', [a])
  await until(() => a.store.oldest > 30)
  await b.stop()
  await until(() => headOf(a).epoch > finalEpochOf(a) + 10)
  // A snapshot at the last certificate needs that epoch's parent.
  expect(a.store.oldest).toBe(finalEpochOf(a) - 1)
  for (const epoch of [a.store.oldest, finalEpochOf(a)])
    expect(readVote(await a.client.certificate(epoch)).decision.anchor.epoch).toBeGreaterThanOrEqual(epoch)
  expect([...a.store.certificates.all()].length).toBeLessThan(8)
})

import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { connectEnclaves } from '../../src/exports/enclave.ts'
import { memoryInProcess } from '../../src/logs/enclave/client/head-tracker.ts'
import { checkDataDir } from '../../src/node/data-dir/check.ts'
import { repairDataDir } from '../../src/node/data-dir/repair.ts'
import { fileAt, numbersIn } from '../../src/store/level/folder.ts'
import { attestNode, logAt, statement } from '../support/attestations.ts'
import { logOp, TestChain } from '../support/chain.ts'
import { copyOfDir, fullDataDir, LOGS, meshAnswers, nodeAnswers } from '../support/data-dirs.ts'
import { codeFrom, EACH, owner } from '../support/enclaves.ts'
import { linkTo } from '../support/link.ts'
import { agreement, epochsIn, HOUR_MS, loggedItems, networkAt, testNode } from '../support/nodes.ts'
import { joindag, json } from '../support/processes.ts'
import { releasedMain } from '../support/released.ts'
import { scratchDir, until } from '../support/scratch.ts'

const quiet = TestChain.quiet()
const codesOf = async (node) => (await node.client.status()).problems.map(({ code }) => code)

async function backUp(node) {
  const copy = `${scratchDir()}/copy`
  await json(['db', 'backup', copy, '--data-dir', node.dataDir])
  return copy
}

const anchored = (node, size) =>
  until(async () => (await node.client.anchors()).filter((head) => head.size === size).length === 2)

/** A builder, and beside it a node with a row and an enclave's Manifest, both anchored. */
async function hostingNode() {
  const config = networkAt(12, 300)
  const builder = await testNode(config, { chain: quiet, builder: true })
  const start = (more = {}) => testNode(config, { ...LOGS, peers: [builder.address], ...more })
  const node = await start()
  const { id } = await (await connectEnclaves(node.enclaves.address)).create(owner, EACH)
  const chatAt = async (at, identity = owner, more = {}) =>
    (await connectEnclaves(at.enclaves.address, more)).open(id, identity)
  await logAt(node).append(statement(1))
  await anchored(node, 1)
  return { builder, node, start, id, chatAt }
}

test('restored logs sign again by themselves when the chain has no later anchor of them', async () => {
  const { node, start, chatAt } = await hostingNode()
  const dataDir = await backUp(node)
  await node.stop()
  const restored = await start({ dataDir })
  expect(await codesOf(restored)).toEqual(
    expect.arrayContaining(['ATTESTATIONS_RESTORED', 'ENCLAVES_RESTORED']),
  )
  await until(async () => (await restored.client.status()).ready)
  expect((await logAt(restored).append(statement(2))).log_index).toBe(2)
  expect((await (await chatAt(restored)).post('message', 'on')).seq).toBe(1)
})

test('restored logs that the chain shows to be behind sign nothing, across a restart, until the loss is accepted', async () => {
  const { node, start, chatAt } = await hostingNode()
  const dataDir = await backUp(node)
  await logAt(node).append(statement(2))
  await (await chatAt(node)).post('message', 'lost')
  await anchored(node, 2)
  await node.stop()

  const first = await start({ dataDir })
  await until(
    async () =>
      (await first.client.status()).problems.filter(({ message }) => /later anchor/.test(message)).length ===
      2,
  )
  await first.stop()
  const restored = await start({ dataDir })
  const [log, chat] = [logAt(restored), await chatAt(restored)]
  const enclaves = await connectEnclaves(restored.enclaves.address)
  const signings = [
    log.append(statement(3)),
    log.rotateKey(),
    chat.post('message', 'x'),
    enclaves.create(owner, EACH),
  ]
  expect(await Promise.all(signings.map(codeFrom))).toEqual([
    'LOG_RESTORED',
    'LOG_RESTORED',
    'UNAVAILABLE',
    'UNAVAILABLE',
  ])
  expect((await fetch(`${restored.url}/readyz`)).status).toBe(503)
  expect(restored.logged(/not ready: the attestations .*db accept-loss/)).toBeDefined()

  expect(await json(['db', 'accept-loss', '--data-dir', dataDir])).toEqual({
    resumed: ['attestations', 'enclaves'],
  })
  expect([(await log.append(statement(3))).log_index, (await chat.post('message', 'x')).seq]).toEqual([2, 1])
})

test('a restored node that has to fill the later epochs itself learns nothing from them', async () => {
  const node = await attestNode()
  await node.log.append(statement(1))
  await until(async () => (await node.client.anchors()).length > 0)
  const dataDir = await backUp(node)
  await node.stop()
  const restored = await testNode(node.peer.setup.config, { dataDir, builder: true, attest: true })
  await until(() => restored.engine.hasBuilt)
  const follower = await testNode(node.peer.setup.config, { peers: [restored.address] })
  await agreement([restored, follower], restored.engine.clock.epochAt(Date.now()) + 5)
  expect(await codesOf(restored)).toContain('ATTESTATIONS_RESTORED')
})

test('a restored sequencer catches up from a replica, and goes on with the same history', async () => {
  const { node, start, id, chatAt } = await hostingNode()
  const follow = (source) => [`${id}@http://${source.enclaves.address}`]
  const replica = await start({ enclaveFollows: follow(node) })
  const replicaStore = replica.enclaves.host.api.setup.store
  const memory = memoryInProcess()
  const chat = await chatAt(node, owner, { memory })
  await chat.grant('Member', replicaStore.signer.publicKey)
  const dataDir = await backUp(node)
  for (const text of ['one', 'two']) await chat.post('message', text)
  await chat.head()
  await until(() => replicaStore.find(id)?.head.nextSeq === 4)
  await node.stop()

  const restored = await start({ dataDir, enclaveFollows: follow(replica) })
  await until(async () => !(await codesOf(restored)).includes('ENCLAVES_RESTORED'))
  const again = await chatAt(restored, owner, { memory })
  await again.post('message', 'three')
  expect((await again.query({ type: 'message' })).map(({ event }) => event.content)).toEqual([
    'one',
    'two',
    'three',
  ])
})

test('a write that was pending in a backup, and landed after it, does not land again', async () => {
  const config = networkAt(12, 300)
  const builder = await testNode(config, { chain: quiet, builder: true })
  const link = await linkTo(builder.address)
  link.cut()
  const node = await testNode(config, { chain: quiet, peers: [link.address] })
  for (const id of ['landed', 'twin']) await node.client.addWrite({ id, ops: [logOp('same')] })
  await node.client.addWrite({ id: 'waiting', ops: [logOp('waiting')] })
  const dataDir = await backUp(node)
  for (const id of ['twin', 'waiting']) await node.client.cancelWrite(id)
  link.mend()
  await until(async () => (await node.client.write('landed')).status === 'settled')
  await node.stop()

  const restored = await testNode(config, { dataDir, peers: [builder.address] })
  await until(async () => (await restored.client.writes()).every(({ status }) => status === 'settled'))
  expect(loggedItems(epochsIn(builder.store)).sort()).toEqual(['same', 'same', 'waiting'])
})

test('a chain that cannot be rebuilt comes again from a peer, with the keys and the outbox kept', async () => {
  const config = networkAt(12, 300)
  const builder = await testNode(config, { chain: quiet, builder: true })
  const node = await testNode(config, { peers: [builder.address] })
  await node.client.addWrite({ id: 'landed', ops: [logOp('landed')] })
  await until(async () => (await node.client.write('landed')).status === 'settled')
  await node.stop()
  const alone = await testNode(config, { dataDir: node.dataDir })
  await alone.client.addWrite({ id: 'pending', ops: [logOp('pending')] })
  const { publicKey } = await alone.client.status()
  await alone.stop()
  const table = fileAt(alone.store.db.path, numbersIn(alone.store.db.path, 'ldb')[0], 'ldb')
  writeFileSync(table, readFileSync(table).fill(0, 0, 4096))

  const { stdout } = await joindag(['db', 'repair', '--data-dir', node.dataDir])
  expect(stdout).toMatch(/Repaired chain: .*\n {2}It holds 0 epochs, 0 keys, 2 writes/)
  const repaired = await testNode(config, { dataDir: node.dataDir, peers: [builder.address] })
  await until(async () => (await repaired.client.writes()).every(({ status }) => status === 'settled'))
  expect((await repaired.client.status()).publicKey).toEqual(publicKey)
  expect(loggedItems(epochsIn(builder.store))).toEqual(['landed', 'pending'])
})

test('a backup has the stores whose services are off, and the mesh, whether or not the node runs', async () => {
  const full = await fullDataDir()
  const truths = [await nodeAnswers(full), await meshAnswers(full)]
  const stopped = await backUp(full)
  const node = await testNode(networkAt(10_000, HOUR_MS), { dataDir: full.dataDir })
  const running = await backUp(node)
  for (const dataDir of [stopped, running]) {
    const held = ['ATTESTATIONS_RESTORED', 'ENCLAVES_RESTORED']
    expect([await nodeAnswers({ ...full, dataDir }), await meshAnswers({ dataDir })]).toEqual([
      { ...truths[0], held },
      truths[1],
    ])
  }
  const remote = [
    'db',
    'backup',
    `${scratchDir()}/copy`,
    '--api',
    node.url,
    '--token-file',
    `${full.dataDir}/api-token`,
  ]
  expect(await json(remote)).toMatchObject({
    stores: ['history', 'anchors', 'attestations', 'enclaves', 'chain'],
    withKeys: false,
  })
})

test("a log's lost folder or key is refused, and a key with one digit altered is mended", async () => {
  const full = await fullDataDir()
  const truth = await nodeAnswers(full)
  for (const [name, code] of [
    ['enclaves', 'STORE_DAMAGED'],
    ['attestations', 'STORE_DAMAGED'],
    ['sequencer.key', 'BAD_KEY_FILE'],
    ['attest.key', 'BAD_KEY_FILE'],
  ]) {
    const dataDir = copyOfDir(full.dataDir)
    rmSync(join(dataDir, name), { recursive: true })
    expect([
      name,
      await codeFrom(checkDataDir(dataDir, 0)),
      await codeFrom(nodeAnswers({ ...full, dataDir })),
    ]).toEqual([name, code, code])
    expect(existsSync(join(dataDir, name))).toBe(false)
    await repairDataDir(dataDir)
    expect((await nodeAnswers({ ...full, dataDir })).held).toHaveLength(Number(code === 'STORE_DAMAGED'))
  }
  for (const [name, bit] of [
    ['node.key', 1],
    ['sequencer.key', 64],
  ]) {
    const path = join(full.dataDir, name)
    writeFileSync(
      path,
      readFileSync(path).map((byte, i) => (i === 9 ? byte ^ bit : byte)),
    )
    expect(await codeFrom(nodeAnswers(full))).toBe('BAD_KEY_FILE')
    expect((await repairDataDir(full.dataDir)).keys).toEqual([`Mended ${name}.`])
  }
  expect(await nodeAnswers(full)).toEqual(truth)
})

const anchoredAs = (node, kind, size) =>
  until(async () => (await node.client.anchors()).some((head) => head.kind === kind && head.size === size))
const epochsPass = (node, builder, count) =>
  agreement([node, builder], builder.engine.clock.epochAt(Date.now()) + count)

async function network() {
  const config = networkAt(12, 300)
  const builder = await testNode(config, { chain: quiet, builder: true })
  const start = (more = {}) => testNode(config, { ...LOGS, peers: [builder.address], ...more })
  return { config, builder, start }
}

test('a restored log that anchors seldom does not take silence for proof', async () => {
  const { builder, start } = await network()
  const settings = { anchoringMs: 60_000 }
  const node = await start(settings)
  await logAt(node).append(statement(1))
  await anchoredAs(node, 'attestations', 1)
  const dataDir = await backUp(node)
  expect((await logAt(node).append(statement(2))).log_index).toBe(2)
  await node.stop()

  const restored = await start({ ...settings, dataDir })
  await epochsPass(restored, builder, 6)
  const second = await logAt(restored)
    .append(statement(3))
    .catch((error) => error)
  expect(second.code ?? `signed another row ${second.log_index}`).toBe('LOG_RESTORED')
})

async function replicated() {
  const { start } = await network()
  const node = await start({ attest: false })
  const chat = await (await connectEnclaves(node.enclaves.address)).create(owner, EACH)
  const follow = (source) => [`${chat.id}@http://${source.enclaves.address}`]
  const replica = await start({ attest: false, enclaveFollows: follow(node) })
  const { store } = replica.enclaves.host.api.setup
  await chat.grant('Member', store.signer.publicKey)
  await until(() => store.find(chat.id)?.head.nextSeq === 2)
  return { start: (more) => start({ attest: false, ...more }), node, chat, follow, replica }
}

test('a replica that is behind the anchors in the chain does not release a restored sequencer', async () => {
  const { start, node, chat, follow, replica } = await replicated()
  await anchoredAs(node, 'enclaves', 2)
  const dataDir = await backUp(node)
  await replica.stop()
  for (const text of ['one', 'two']) await chat.post('message', text)
  await anchoredAs(node, 'enclaves', 4)
  await node.stop()

  const stale = await start({ dataDir: replica.dataDir })
  const restored = await start({ dataDir, enclaveFollows: follow(stale) })
  await until(() => restored.logged(/cannot follow/))
  const again = (await connectEnclaves(restored.enclaves.address)).open(chat.id, owner)
  expect(await codeFrom(again.post('message', 'other'))).toBe('UNAVAILABLE')
})

test('a restored replica that sequences nothing is ready once it has caught up', async () => {
  const { start, node, chat, follow, replica } = await replicated()
  const dataDir = await backUp(replica)
  await replica.stop()
  await chat.post('message', 'one')
  const restored = await start({ dataDir, enclaveFollows: follow(node) })
  await until(() => restored.enclaves.host.api.setup.store.find(chat.id).head.nextSeq === 3)
  await until(async () => (await restored.client.status()).ready)
  expect(await codesOf(restored)).toEqual([])
})

test('a pending write in a backup made without the keys lands once', async () => {
  const { config, builder } = await network()
  const link = await linkTo(builder.address)
  link.cut()
  const node = await testNode(config, { chain: quiet, peers: [link.address] })
  await node.client.addWrite({ id: 'once', ops: [logOp('once')] })
  const dataDir = `${scratchDir()}/copy`
  await json(['db', 'backup', dataDir, '--api', node.url, '--token-file', `${node.dataDir}/api-token`])
  link.mend()
  await until(async () => (await node.client.write('once')).status === 'settled')
  await node.stop()

  const restored = await testNode(config, { dataDir, peers: [builder.address] })
  await until(async () => (await restored.client.write('once')).status !== 'pending')
  await epochsPass(restored, builder, 2)
  expect(loggedItems(epochsIn(builder.store))).toEqual(['once'])
})

test('a backup that the released program makes of a running node is marked too', async () => {
  const node = await attestNode()
  await node.log.append(statement(1))
  // The released program checks its copy, and by now some epochs are stored in their short form.
  await until(() => node.store.head?.epoch >= 3)
  const dataDir = `${scratchDir()}/copy`
  await json(['db', 'backup', dataDir, '--data-dir', node.dataDir], { main: releasedMain() })
  await node.stop()
  expect(await codesOf(await testNode(node.peer.setup.config, { dataDir, attest: true }))).toContain(
    'ATTESTATIONS_RESTORED',
  )
})

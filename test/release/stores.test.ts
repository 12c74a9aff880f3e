// The second promise: what a released build stored or saved, every later one opens whole.
import { cpSync, readdirSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { expect, onTestFinished, test } from 'vitest'
import { checkSaved } from '../../src/cli/saved-proofs.ts'
import { connect } from '../../src/exports/client.ts'
import { connectEnclaves, connectRegistry, createIdentity } from '../../src/exports/enclave.ts'
import { Mesh } from '../../src/exports/evidence.ts'
import { readFile } from '../../src/exports/files.ts'
import { loadHeads } from '../../src/files/heads-file.ts'
import { readNetworkFile } from '../../src/files/network-file.ts'
import { replayLog } from '../../src/logs/enclave/audit/audit.ts'
import { readLogFile } from '../../src/logs/enclave/audit/log-file.ts'
import { withScratchStore } from '../../src/logs/enclave/store/replay.ts'
import { checkDataDir } from '../../src/node/data-dir/check.ts'
import { Database, keyIn } from '../../src/store/database.ts'
import { logAt, statement } from '../support/attestations.ts'
import { codeFrom } from '../support/enclaves.ts'
import { MESH_STORES, NODE_STORES } from '../support/formats.ts'
import { textsOf } from '../support/history.ts'
import { all } from '../support/meshes.ts'
import { HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { joindag, json } from '../support/processes.ts'
import { scratchDir } from '../support/scratch.ts'
import { otherLog } from '../support/tiles.ts'

const HERE = fileURLToPath(new URL('.', import.meta.url))
const SAMPLES = readdirSync(HERE).filter((name) => /^v\d+$/.test(name))
const LOGS = { attest: true, enclaveApi: '127.0.0.1:0', registry: true }

function copyOf(sample) {
  const dir = scratchDir()
  cpSync(HERE + sample, dir, { recursive: true })
  return { dir, read: (name) => JSON.parse(readFileSync(`${dir}/${name}`, 'utf8')) }
}

test.each(SAMPLES)("a node's stores of %s open whole, take more, and survive a backup", async (sample) => {
  const { dir, read } = copyOf(sample)
  const { epoch } = await checkDataDir(`${dir}/node`, Infinity)
  const config = {
    ...networkAt(epoch + 1, HOUR_MS),
    name: (await readNetworkFile(`${dir}/network.yaml`)).name,
  }
  const original = await testNode(config, { dataDir: `${dir}/node`, ...LOGS })
  const { stores } = await json(['db', 'backup', `${dir}/copy`, '--data-dir', original.dataDir])
  const hasPins = sample !== 'v1'
  expect(stores.sort()).toEqual(
    Object.keys(NODE_STORES)
      .filter((name) => hasPins || !['pins', 'witness'].includes(name))
      .sort(),
  )

  for (const node of [original, await testNode(config, { dataDir: `${dir}/copy`, ...LOGS })]) {
    expect(
      Buffer.from(
        (await connect(node.url).get({ tag: 'log', scope: 'demo', topic: 'chat' })).records[0].item,
      ).toString(),
    ).toBe('hello')
    expect(
      (await node.client.writes()).some(({ id, epoch }) => !id.startsWith('anchor:') && epoch !== null),
    ).toBe(true)

    const client = connect(node.url)
    expect(textsOf(await all(client.history({ tag: 'log', scope: 'demo', topic: 'chat' })))).toEqual([
      'hello',
    ])
    const { pins } = await node.client.pins()
    expect(pins.map(({ state }) => state)).toEqual(hasPins ? ['kept', 'kept'] : [])
    for (const { cid } of pins)
      expect(String(Buffer.concat(await all(readFile(client, cid))))).toContain('Choir')

    const { event, anchor } = read('event.json')
    const owner = createIdentity(readFileSync(`${dir}/config/joindag/enclave-key`, 'utf8'))
    const memory = { load: (id) => read(`config/joindag/enclave-heads/${id}.json`), save() {} }
    const chat = (await connectEnclaves(node.enclaves.address, { memory })).open(event.enclave, owner)
    const entries = await chat.query({ tags: { a: 'b' }, include_deleted: true })
    expect(entries.map((entry) => [entry.status, entry.event.content])).toEqual([
      ['updated', 'kept'],
      ['deleted', undefined],
    ])
    expect((await chat.proveAnchored(event.id)).anchor).toEqual(anchor)
    expect((await node.client.acceptLoss()).resumed).toHaveLength(node === original ? 0 : 2)
    expect((await chat.post('message', 'new')).seq).toBe(6)
    const registry = await connectRegistry(node.enclaves.address)
    expect([
      await registry.enclavesOf(owner.publicKey),
      (await registry.resolve(chat.id)).enclave.app,
    ]).toEqual([{ main: chat.id }, 'chat'])

    const log = logAt(node)
    expect((await log.get('agent-7', { anchored: true })).anchor).toEqual(read('attestation.json').anchor)
    expect((await log.append(statement(2))).log_index).toBe(2)
    expect((await log.keys()).keys).toHaveLength(2)
  }
  expect(
    (await json(['attest', 'monitor', '--api', original.url, '--state', `${dir}/monitor.json`])).previous
      .tree_size,
  ).toBe(1)

  for (const name of ['receipt', 'value', 'event', 'attestation', 'frontier']) {
    const saved = read(`${name}.json`)
    const { lines } = await checkSaved(
      saved,
      () => original.store.entry((saved.anchor?.receipt ?? saved).epoch).root,
    )
    expect(lines).not.toEqual([])
  }
  const head = loadHeads(`${dir}/light`, config.name).entries.at(-1)
  expect(Buffer.from(head.root)).toEqual(Buffer.from(original.store.entry(head.epoch).root))
})

test.each(SAMPLES)('the mesh and the exports of %s open whole', async (sample) => {
  const { dir, read } = copyOf(sample)
  const [mesh, joining] = [await Mesh.open(`${dir}/mesh`), await Mesh.open(`${dir}/joining`)]
  onTestFinished(() => Promise.all([mesh.close(), joining.close()]))
  expect(await mesh.verify()).toMatchObject({ problems: [], present: 1, absent: 0 })
  expect((await all(mesh.detail.list('claims'))).map(({ status }) => status)).toEqual([
    'Fact',
    'Hint',
    'Hint',
  ])
  // A later build must make the same bytes of an item, or it would take it for a new version.
  expect(
    await mesh.ingest([fileURLToPath(new URL('../../examples/calendar.ics', import.meta.url))]),
  ).toMatchObject({ unchanged: 1, forgotten: 1 })
  await joining.accept(read('invitation.json'))
  expect(joining.user).toBe(mesh.user)

  expect((await joindag(['verify', `${dir}/chain.jsonl`])).code).toBe(0)
  expect(
    await withScratchStore(
      async (store) => (await replayLog(store, readLogFile(`${dir}/enclave.jsonl`))).head.nextSeq,
    ),
  ).toBe(6)
})

test.each(SAMPLES.slice(1))('the tiles, the tlog-proof and the witness of %s open whole', async (sample) => {
  const { dir: cwd, read } = copyOf(sample)
  const demand = ['--policy', 'log.policy']
  expect((await json(['proof', 'check', 'row.tlog-proof', ...demand], { cwd })).cosignatures).toHaveLength(1)
  const monitor = ['attest', 'monitor', '--tiles', 'tiles', '--state', 'monitor.json', ...demand]
  expect(await json(monitor, { cwd })).toMatchObject({ size: 1, added: 0 })
  const { vkey, checkpoint } = read('monitor.json')
  const config = { ...networkAt(0, HOUR_MS), name: 'frozen' }
  const { url } = await testNode(config, { dataDir: `${cwd}/node`, attest: true, witnessLogs: [vkey] })
  expect((await json(['witness', 'status', '--api', url])).logs).toMatchObject([{ checkpoint }])
  expect(await json(['attest', 'export', '--tiles', 'tiles', '--api', url], { cwd })).toMatchObject({
    size: 1,
  })
})

test('every store refuses a newer version of itself', async () => {
  const stores = [
    ...Object.entries(NODE_STORES).map(([name, format]) => [`node/${name}`, format]),
    ...Object.entries(MESH_STORES).map(([name, format]) => [`mesh/evidence/${name}`, format]),
  ]
  for (const [path, format] of stores) {
    const { dir } = copyOf(SAMPLES.at(-1))
    const db = await Database.open(`${dir}/${path}`, format)
    await db.write((batch) =>
      batch.put(keyIn('m', 'format'), Buffer.from(`${format.kind}/${format.version + 1}`)),
    )
    await db.close()
    const config = { ...networkAt(0, HOUR_MS), name: 'frozen' }
    const opening = path.startsWith('node')
      ? testNode(config, { dataDir: `${dir}/node`, ...LOGS, witnessLogs: [otherLog().vkey] })
      : Mesh.open(`${dir}/mesh`)
    expect([path, await codeFrom(opening)]).toEqual([path, 'STORE_TOO_NEW'])
  }
})

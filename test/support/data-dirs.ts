// A data directory with something in every store, and everything that a user can read from one.

import { cpSync, existsSync, readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { toHex } from '../../src/core/bytes.ts'
import { connect } from '../../src/exports/client.ts'
import { connectEnclaves } from '../../src/exports/enclave.ts'
import { Mesh } from '../../src/logs/evidence/mesh.ts'
import { logAt, statement } from './attestations.ts'
import { logOp, TestChain } from './chain.ts'
import { EACH, owner } from './enclaves.ts'
import { all, calendar, meeting, saved } from './meshes.ts'
import { dirWith, HOUR_MS, networkAt, testNode } from './nodes.ts'
import { scratchDir, until } from './scratch.ts'

export const LOGS = { attest: true, enclaveApi: '127.0.0.1:0', anchoringMs: 0 }

/** Each file under a folder, with its content. */
export function filesOf(dir) {
  const names = existsSync(dir) ? readdirSync(dir, { recursive: true }) : []
  const files = names.filter((name) => statSync(join(dir, name)).isFile())
  return Object.fromEntries(files.sort().map((name) => [name, readFileSync(join(dir, name), 'latin1')]))
}

export function copyOfDir(dir) {
  const copy = scratchDir()
  cpSync(dir, copy, { recursive: true })
  return copy
}

/** It is run twice, so that each store has some records in a table and the later ones in a journal. */
export async function fullDataDir() {
  const [dataDir, config] = [await dirWith(TestChain.quiet()), networkAt(12, 200)]
  let id
  for (const run of [0, 1]) {
    const node = await testNode(config, { dataDir, builder: true, ...LOGS })
    const enclaves = await connectEnclaves(node.enclaves.address)
    const chat = id ? enclaves.open(id, owner) : await enclaves.create(owner, EACH)
    id = chat.id
    for (const n of [1, 2, 3, 4].map((i) => 4 * run + i)) {
      await node.client.addWrite({ id: `write-${n}`, ops: [logOp(`item-${n}`)] })
      await logAt(node).append(statement(n))
      await chat.post('message', `message-${n}`, { tags: [['n', String(n % 2)]] })
    }
    await until(async () => {
      const sizes = (await node.client.anchors()).map(({ size }) => size)
      return (
        sizes.includes(4 * run + 4) && sizes.includes(4 * run + 5) && node.engine.outbox.pendingCount === 0
      )
    })
    await node.stop()
    const mesh = await Mesh.init(dataDir)
    // The first is large enough to be a file of its own, and the second goes in the store of small items.
    const comment = `COMMENT:${'la '.repeat(run === 0 ? 9000 : 1)}\r\nSUMMARY`
    await mesh.ingest([saved('a.ics', calendar(meeting(`uid-${run}`).replace('SUMMARY', comment)))])
    await mesh.close()
  }
  return { dataDir, id }
}

/** Starts a node that changes nothing, and reads from each store. */
export async function nodeAnswers({ dataDir, id }) {
  const node = await testNode(networkAt(10_000, HOUR_MS), { dataDir, ...LOGS })
  try {
    const [chat, log] = [(await connectEnclaves(node.enclaves.address)).open(id, owner), logAt(node)]
    const orNone = (code) => (error) => (error.code === code ? [] : Promise.reject(error))
    const events = async (filter) =>
      (await chat.query(filter).catch(orNone('ENCLAVE_NOT_FOUND'))).map(({ event }) => event)
    const { publicKey, head, problems } = await node.client.status()
    return {
      held: problems.map(({ code }) => code).filter((code) => code.endsWith('_RESTORED')),
      publicKey: toHex(publicKey),
      roots: Array.from({ length: (head?.epoch ?? -1) + 1 }, (_, epoch) =>
        toHex(node.store.entry(epoch).root),
      ),
      state: (await connect(node.url).get({ tag: 'log', scope: 'test', topic: 'chat' })).records.map(
        ({ item }) => Buffer.from(item).toString(),
      ),
      writes: (await node.client.writes())
        .map((write) => write.id)
        .filter((name) => name.startsWith('write'))
        .sort(),
      rows: (await log.entries(1)).map(({ entry }) => entry),
      recent: await all(log.history('agent-7')),
      events: await events({}),
      tagged: await events({ tags: { n: '1' } }),
      anchors: (await node.client.anchors()).map(({ hash }) => hash),
    }
  } finally {
    await node.stop()
  }
}

export async function meshAnswers({ dataDir }) {
  const mesh = await Mesh.open(dataDir)
  try {
    const evidence = await all(mesh.detail.list('evidence'))
    const contents = []
    for (const { id } of evidence)
      contents.push(Buffer.concat(await all((await mesh.content(id)) ?? [])).toString())
    const claims = (await all(mesh.detail.list('claims'))).map(({ summary }) => summary)
    return { ops: (await all(mesh.ops())).map(toHex), claims, contents: contents.filter(Boolean) }
  } finally {
    await mesh.close()
  }
}

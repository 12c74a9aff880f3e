import { cpSync, readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { connectEnclaves } from '../../src/exports/enclave.ts'
import { ATTESTATIONS } from '../../src/logs/attest/service.ts'
import { checkDataDir } from '../../src/node/data-dir/check.ts'
import { Database } from '../../src/store/database.ts'
import { attestNode, statement } from '../support/attestations.ts'
import { codeFrom, EACH, owner } from '../support/enclaves.ts'
import { NODE_STORES } from '../support/formats.ts'
import { metric } from '../support/nodes.ts'
import { joindag } from '../support/processes.ts'
import { scratchDir, until } from '../support/scratch.ts'

/** A node with three rows and an enclave of three events, all anchored. */
async function busyNode() {
  const node = await attestNode({ enclaveApi: '127.0.0.1:0' })
  const chat = await (await connectEnclaves(node.enclaves.address)).create(owner, EACH)
  for (const n of [1, 2, 3]) await node.log.append(statement(n))
  for (const text of ['one', 'two']) await chat.post('message', text)
  await until(async () => (await node.client.anchors()).filter(({ size }) => size === 3).length === 2)
  return node
}

const flipAt = (at) => (value) =>
  value.map((byte, i) => (i === (at + value.length) % value.length ? byte ^ 1 : byte))
const replacing = (pattern, by) => (value) => Buffer.from(value.toString().replace(pattern, by))
const otherDigit = (_, before, digit) => before + (digit === 'a' ? 'b' : 'a')
const remove = () => null

/** Each changes the first record of one table. */
const DAMAGES = [
  ['enclaves', 'c', flipAt(20)],
  ['enclaves', 'c', remove],
  ['enclaves', 'e', flipAt(0)],
  ['enclaves', 'i', remove],
  ['enclaves', 'u', remove],
  ['enclaves', 'b', flipAt(20)],
  ['enclaves', 'b', flipAt(5)],
  ['enclaves', 'h', flipAt(-1)],
  ['enclaves', 'x', () => Buffer.of(1)],
  ['enclaves', 'l', flipAt(0)],
  ['enclaves', 'n', flipAt(-1)],
  ['enclaves', 'h', remove],
  ['attestations', 'r', replacing('agent-7', 'agent-8')],
  ['attestations', 'r', replacing(/("dsse_signature":")(.)/, otherDigit)],
  ['attestations', 'r', remove],
  ['attestations', 'n', flipAt(0)],
  ['attestations', 'u', remove],
  ['attestations', 'a', remove],
  ['attestations', 't', remove],
  ['attestations', 'r', replacing('dsse_signature', 'dsse_signaturd')],
  ['anchors', 'h', flipAt(0)],
  ['anchors', 'h', remove],
  ['anchors', 'p', replacing(/("root":")(.)/, otherDigit)],
  ['anchors', 'r', remove],
  ['anchors', 'r', replacing(/("proof":".{20})(.)/, otherDigit)],
]

test("db check goes through every service's store, and finds damage in each", async () => {
  const node = await busyNode()
  expect([await metric(node.url, 'attestation_rows'), await metric(node.url, 'enclaves')]).toEqual([3, 1])
  await node.stop()
  const { code, stdout } = await joindag(['db', 'check', '--data-dir', node.dataDir])
  expect(code).toBe(0)
  expect(stdout).toContain(
    'The attestations are whole: 3 rows.\nThe enclaves are whole: 1 enclave, 3 events.',
  )

  for (const [store, table, change] of DAMAGES) {
    const copy = scratchDir()
    cpSync(node.dataDir, copy, { recursive: true })
    const db = await Database.open(join(copy, store), NODE_STORES[store])
    const [key] = await db.keys({ gte: Buffer.from(table), lte: Buffer.from('~'), limit: 1 })
    const changed = change(db.get(key))
    await db.write((batch) => (changed ? batch.put(key, changed) : batch.delete(key)))
    await db.close()
    expect([store, table, await codeFrom(checkDataDir(copy, 16))]).toEqual([store, table, 'STORE_DAMAGED'])
  }

  // LevelDB would open either of these as a new and empty store.
  for (const lost of [/^CURRENT$/, /\.(log|ldb)$/]) {
    const copy = scratchDir()
    cpSync(node.dataDir, copy, { recursive: true })
    for (const name of readdirSync(`${copy}/enclaves`))
      if (lost.test(name)) rmSync(`${copy}/enclaves/${name}`)
    for (const _ of [1, 2])
      expect(await codeFrom(checkDataDir(copy, 16))).toMatch(/^STORE_(DAMAGED|UNREADABLE)$/)
  }
})

test('a busy --api is reported before a service with its own port starts', async () => {
  const [{ api }, dataDir] = [await attestNode(), scratchDir()]
  expect(await codeFrom(attestNode({ api, dataDir, enclaveApi: '127.0.0.1:0' }))).toBe('PORT_IN_USE')
  expect(readdirSync(dataDir).filter((name) => /enclave|sequencer/.test(name))).toEqual([])
})

test('a node is not ready while one of its services says why', async () => {
  const node = await attestNode()
  const ready = () => fetch(`${node.url}/readyz`)
  await until(async () => (await ready()).ok)
  const { log } = node.running(ATTESTATIONS)
  // The disk stalls, and appends pile up behind it.
  const stall = Promise.withResolvers()
  log.db.between(() => stall.promise)
  const appends = []
  while (!log.isBusy) appends.push(log.append(statement(1)))
  // That loop may have held up the builder too, which the node reports first.
  const { error } = await until(async () => {
    const answer = await (await ready()).json()
    return answer.error?.code !== 'NOT_SYNCED' && answer
  })
  stall.resolve()
  expect(error).toMatchObject({ code: 'NOT_READY', message: expect.stringContaining('attestation log') })
  await Promise.all(appends)
  await until(async () => (await ready()).ok)
})

// The second promise, under a crash: a store of the release opens whole wherever its upgrade was cut off.

import { spawnSync } from 'node:child_process'
import { rmSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import fc from 'fast-check'
import { Level } from 'level'
import { expect, test } from 'vitest'
import { toHex } from '../../src/core/bytes.ts'
import { sha256 } from '../../src/core/hash.ts'
import { connect } from '../../src/exports/client.ts'
import { checkDataDir } from '../../src/node/data-dir/check.ts'
import { repairDataDir } from '../../src/node/data-dir/repair.ts'
import { Database, isFormatKey, keyIn } from '../../src/store/database.ts'
import { markPath } from '../../src/store/level/watermark.ts'
import { copyOfDir } from '../support/data-dirs.ts'
import { codeFrom } from '../support/enclaves.ts'
import { NODE_STORES } from '../support/formats.ts'
import { all } from '../support/meshes.ts'
import { HOUR_MS, isSoak, networkAt, testNode } from '../support/nodes.ts'
import { launch, networkFile, nodeProcess } from '../support/processes.ts'
import { scratchDir } from '../support/scratch.ts'

const SAMPLE = fileURLToPath(new URL('../release/v1', import.meta.url))
const UPGRADE = fileURLToPath(new URL('../support/upgrade.js', import.meta.url))
const FORMAT = { kind: 'test', version: 2 }

/** A digest of every record but the format's, and whether they have checksums. */
async function recordsIn(path, format) {
  const db = await Database.open(path, format)
  const records = await all(db.entries()).finally(() => db.close())
  const kept = records.filter(([key]) => !isFormatKey(key))
  return {
    count: kept.length,
    digest: toHex(sha256(Buffer.concat(kept.flat()))),
    hasChecksums: db.hasChecksums,
  }
}

test('a store of several batches is whole after a kill before, during and after each write of its upgrade', async () => {
  const original = scratchDir()
  const db = await Database.open(`${original}/store`, { ...FORMAT, version: 1 })
  await db.write((batch) => {
    // The records on both sides of the format's, some of them empty.
    for (let i = 0; i < 20_000; i++) batch.put(keyIn(i % 2 ? 'a' : 'z', i), Buffer.alloc(i % 300, i))
  })
  await db.close()
  rmSync(markPath(`${original}/store`))
  const before = await recordsIn(`${original}/store`, FORMAT)
  expect(before).toMatchObject({ count: 20_000, hasChecksums: false })

  let kills = 0
  for (let when = 0; ; when += isSoak ? 0.125 : 1.25) {
    const path = `${copyOfDir(original)}/store`
    const { signal } = spawnSync(process.execPath, [UPGRADE, path, FORMAT.kind, when])
    // A second crash, as it goes on.
    if (signal) spawnSync(process.execPath, [UPGRADE, path, FORMAT.kind, 1])
    expect(await recordsIn(path, FORMAT), `at ${when}`).toEqual({ ...before, hasChecksums: true })
    if (!signal) break
    kills++
  }
  expect(kills).toBeGreaterThan(7)
})

const KILLS = isSoak ? 60 : 3

test(`the release's data directory opens whole after each of ${KILLS} kills of a node that is upgrading it`, {
  timeout: 120_000 + KILLS * 5000,
}, async () => {
  // The history is new, and is as far as it has got.
  async function heldIn(dataDir) {
    const { stores, services, ...chain } = await checkDataDir(dataDir, Infinity)
    return {
      ...chain,
      stores: stores.filter((name) => name !== 'history'),
      services: { ...services, history: null },
    }
  }
  const expected = await heldIn(copyOfDir(`${SAMPLE}/node`))
  const network = await networkFile({ ...networkAt(10_000, HOUR_MS), name: 'frozen' })
  const args = ['--network', network, '--attest', '--enclave-api', '0', '--anchoring-ms', 'never']
  // The moments are random, and seeded. This wait chooses them, and stands for no condition.
  for (const [i, delayMs] of fc.sample(fc.noBias(fc.nat(30)), KILLS).entries()) {
    const dataDir = copyOfDir(`${SAMPLE}/node`)
    const run = launch(['run', '--data-dir', dataDir, '--api', '0', ...args])
    await new Promise((resolve) =>
      run.child.stderr.on('data', () => run.stderr.split('upgrading').length > 1 + (i % 4) && resolve()),
    )
    await sleep(delayMs)
    await run.end('SIGKILL')
    expect(await heldIn(dataDir)).toEqual(expected)
    await (await nodeProcess(dataDir, args)).end('SIGTERM')
    expect(await heldIn(dataDir)).toEqual(expected)
    for (const name of expected.stores)
      expect([name, (await recordsIn(`${dataDir}/${name}`, NODE_STORES[name])).hasChecksums]).toEqual([
        name,
        true,
      ])
  }
})

test('a value that was altered under the release is found, and given no checksum', async () => {
  const dataDir = copyOfDir(`${SAMPLE}/node`)
  // LevelDB itself rewrites it, as it does when it merges a bad block. So its files are all sound.
  const level = new Level(`${dataDir}/chain`, { keyEncoding: 'buffer', valueEncoding: 'buffer' })
  const nodes = await level.iterator({ gte: Buffer.from('n'), lt: Buffer.from('o') }).all()
  const [key, value] = nodes.findLast(([, each]) => each.includes('hello'))
  await level.put(key, Buffer.from(value.toString('latin1').replace('hello', 'hallo'), 'latin1'))
  await level.close()

  const config = { ...networkAt(10_000, HOUR_MS), name: 'frozen' }
  expect(await codeFrom(testNode(config, { dataDir }))).toBe('STORE_DAMAGED')
  expect((await repairDataDir(dataDir)).repaired).toMatchObject([{ store: 'chain' }])
  const node = await testNode(config, { dataDir })
  const { records } = await connect(node.url).get({ tag: 'log', scope: 'demo', topic: 'chat' })
  expect(Buffer.from(records[0].item).toString()).toBe('hello')
})

test('db check leaves a store of the release in its format', async () => {
  const dataDir = copyOfDir(`${SAMPLE}/node`)
  await checkDataDir(dataDir, 0)
  expect((await recordsIn(`${dataDir}/chain`, NODE_STORES.chain)).hasChecksums).toBe(false)
})

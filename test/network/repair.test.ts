import { lstatSync, mkdirSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { Level } from 'level'
import { expect, test } from 'vitest'
import { KEY, valueTerm } from '../../src/logs/enclave/store/keys.ts'
import { checkDataDir } from '../../src/node/data-dir/check.ts'
import { repairDataDir } from '../../src/node/data-dir/repair.ts'
import { ChainStore } from '../../src/store/chain-store.ts'
import { keyIn } from '../../src/store/database.ts'
import { fileAt, numbersIn } from '../../src/store/level/folder.ts'
import { attestNode, logAt, statement } from '../support/attestations.ts'
import { TestChain } from '../support/chain.ts'
import { copyOfDir, fullDataDir, meshAnswers, nodeAnswers } from '../support/data-dirs.ts'
import { codeFrom, EACH, owner, testHost } from '../support/enclaves.ts'
import { dirWith, HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { joindag, json } from '../support/processes.ts'
import { scratchDir } from '../support/scratch.ts'

const SAMPLE = fileURLToPath(new URL('../release/v1', import.meta.url))

async function raw(path, work) {
  const level = new Level(path, { keyEncoding: 'buffer', valueEncoding: 'buffer', compression: false })
  await level.open()
  return work(level).finally(() => level.close())
}
const merge = (level) => level.compactRange(Buffer.of(0), Buffer.of(255))
const tableOf = (level, letter) =>
  level.iterator({ gte: Buffer.from(letter), lt: Buffer.of(letter.charCodeAt(0) + 1) }).all()

/** Flips bits in the one table that holds these bytes. */
function flip(path, bytes, offset, mask = 1) {
  const [file] = numbersIn(path, 'ldb')
    .map((number) => fileAt(path, number, 'ldb'))
    .filter((each) => readFileSync(each).includes(bytes))
  const table = readFileSync(file)
  table[table.indexOf(bytes) + offset] ^= mask
  writeFileSync(file, table)
}

/** A byte rots, and LevelDB then merges that table into a sound one, as it does under a running node. */
async function rotAndMerge(path, pick) {
  const place = await raw(path, async (level) => merge(level).then(() => pick(level)))
  flip(path, ...place)
  await raw(path, async (level) => {
    const format = keyIn('m', 'format')
    await level.put(format, await level.get(format))
    await merge(level)
  })
}

test.each([
  [1, true],
  [255, false],
])(
  'an outbox write that rots by mask %i is mended, or repair says that it is lost',
  async (mask, isMended) => {
    const full = await fullDataDir()
    const truth = await nodeAnswers(full)
    await rotAndMerge(`${full.dataDir}/chain`, async (level) => [
      await level.get(keyIn('w', 'write-3')),
      20,
      mask,
    ])
    const { stdout } = await joindag(['db', 'repair', '--data-dir', full.dataDir])
    const { writes } = await nodeAnswers(full)
    expect([stdout.includes('Nothing was lost'), writes.length]).toEqual([
      isMended,
      truth.writes.length - Number(!isMended),
    ])
  },
)

test("a query has every event after a repair that dropped one of an enclave's index records", async () => {
  const host = await testHost()
  const chat = await host.node.create(owner, EACH)
  for (let n = 1; n <= 80; n++) await chat.post('message', `m${n}`, { tags: n % 20 ? [] : [['n', 'x']] })
  await host.stop()
  const key = KEY.term(0, valueTerm('n', 'x'), 40)
  await rotAndMerge(`${host.dir}/enclaves`, async (level) => [await level.get(key), 0, 255])
  const { stdout } = await joindag(['db', 'repair', '--data-dir', host.dir])
  const found = await (await host.again()).node.open(chat.id, owner).query({ tags: { n: 'x' } })
  expect(
    found.map(({ event }) => event.seq),
    stdout,
  ).toEqual([20, 40, 60, 80])
})

test('a table that has lost only its last byte gives up its records', async () => {
  const { dataDir } = await fullDataDir()
  const { ops } = await meshAnswers({ dataDir })
  const path = `${dataDir}/evidence/log`
  await raw(path, merge)
  const table = fileAt(path, numbersIn(path, 'ldb')[0], 'ldb')
  writeFileSync(table, readFileSync(table).subarray(0, -1))
  const { stdout } = await joindag(['db', 'repair', '--data-dir', dataDir])
  expect((await meshAnswers({ dataDir })).ops.length, stdout).toBe(ops.length)
})

test('repair mends what db check finds in a store of the release', async () => {
  const dataDir = copyOfDir(`${SAMPLE}/node`)
  await rotAndMerge(`${dataDir}/chain`, async (level) => {
    const [, checkpoint] = (await tableOf(level, 'c')).at(-1)
    return [checkpoint, checkpoint.length - 5]
  })
  expect(await codeFrom(checkDataDir(dataDir, 16))).toBe('STORE_DAMAGED')
  const { stdout } = await joindag(['db', 'repair', '--data-dir', dataDir])
  expect(await codeFrom(checkDataDir(dataDir, 16)), stdout).toBe('none')
})

test('an upgrade gives no checksum to an altered attestation', async () => {
  const dataDir = copyOfDir(`${SAMPLE}/node`)
  await rotAndMerge(`${dataDir}/attestations`, async (level) => {
    const [, row] = (await tableOf(level, 'r'))[0]
    return [row, row.indexOf('"integrated_time":"') + 22]
  })
  const config = { ...networkAt(10_000, HOUR_MS), name: 'frozen' }
  const served = async (dir) => {
    const node = await testNode(config, { dataDir: dir, attest: true })
    return (await logAt(node).entries(1))[0].entry.integrated_time
  }
  const truth = await served(copyOfDir(`${SAMPLE}/node`))
  expect([truth, 'STORE_DAMAGED']).toContain(await served(dataDir).catch((error) => error.code))
})

test("one flipped bit in an attestation log's state keeps its id and its retired keys", async () => {
  const node = await attestNode()
  await node.log.append(statement(1))
  await node.log.rotateKey()
  await node.log.append(statement(2))
  await node.stop()
  const path = `${node.dataDir}/attestations`
  const stateIn = () => raw(path, async (level) => merge(level).then(() => level.get(keyIn('m', 'state'))))
  const before = await stateIn()
  flip(path, before, before.indexOf('published_at') + 18)
  await repairDataDir(node.dataDir)
  const factsOf = (state) => {
    const { id, keys } = JSON.parse(state.subarray(0, -4))
    return { id, keys: keys.length }
  }
  expect.soft(factsOf(await stateIn())).toEqual(factsOf(before))
  const { stdout } = await joindag(['db', 'repair', '--data-dir', node.dataDir])
  expect((await joindag(['db', 'check', '--data-dir', node.dataDir])).stderr, stdout).toBe('')
})

test('a pruned chain keeps its state when only its oldest checkpoint is damaged', async () => {
  const { dataDir } = await fullDataDir()
  const store = await ChainStore.open(dataDir)
  await store.prune(4)
  const { checkpoint } = store.epochBytes(store.oldest)
  await store.close()
  const { keys } = await checkDataDir(dataDir, 16)
  await raw(`${dataDir}/chain`, merge)
  flip(`${dataDir}/chain`, Buffer.from(checkpoint), 40, 255)
  const { stdout } = await joindag(['db', 'repair', '--data-dir', dataDir])
  expect((await checkDataDir(dataDir, 16)).keys, stdout).toBe(keys)
})

test('a chain behind a symlink whose disk is away is refused, and the link is kept', async () => {
  const { dataDir } = await fullDataDir()
  const [path, disk] = [join(dataDir, 'chain'), join(scratchDir(), 'disk')]
  mkdirSync(disk)
  renameSync(path, join(disk, 'chain'))
  symlinkSync(join(disk, 'chain'), path)
  await checkDataDir(dataDir, 0)
  renameSync(disk, `${disk}-unmounted`)
  const code = await codeFrom(testNode(networkAt(10_000, HOUR_MS), { dataDir }))
  expect({ code, isLink: lstatSync(path).isSymbolicLink() }).toEqual({
    code: 'STORE_UNREADABLE',
    isLink: true,
  })
})

test('a backup holds the evidence bytes when their folder is a symlink', async () => {
  const { dataDir } = await fullDataDir()
  const [path, elsewhere] = [join(dataDir, 'evidence/blobs'), join(scratchDir(), 'blobs')]
  renameSync(path, elsewhere)
  symlinkSync(elsewhere, path)
  expect((await meshAnswers({ dataDir })).contents).toHaveLength(2)
  const copy = `${scratchDir()}/copy`
  await json(['db', 'backup', copy, '--data-dir', dataDir])
  expect(lstatSync(join(copy, 'evidence/blobs')).isSymbolicLink()).toBe(false)
})

test('a first start on a full disk leaves nothing that is later called damage', async () => {
  const dataDir = scratchDir()
  const through = ['bash', '-c', 'ulimit -f 0; exec "$@"', '-']
  expect((await joindag(['run', '--data-dir', dataDir, '--api', '127.0.0.1:0'], { through })).code).not.toBe(
    0,
  )
  expect(await codeFrom(testNode(networkAt(10_000, HOUR_MS), { dataDir }))).toBe('none')
})

test("db check finds a flipped bit in a mesh's user key", async () => {
  const { dataDir } = await fullDataDir()
  const path = join(dataDir, 'evidence/user.key')
  const text = readFileSync(path, 'latin1')
  const at = text.search(/[0-9]/)
  writeFileSync(path, text.slice(0, at) + (Number(text[at]) ^ 1) + text.slice(at + 1))
  expect(await codeFrom(checkDataDir(dataDir, 16))).not.toBe('none')
})

const FROZEN = () => ({ ...networkAt(10_000, HOUR_MS), name: 'frozen' })
const firstRowOr = (node) =>
  logAt(node)
    .append(statement(99))
    .then(
      ({ log_index }) => `signed another row ${log_index}`,
      (error) => error.code,
    )

test('an emptied journal of the release is not repaired as if nothing was lost', async () => {
  const dataDir = copyOfDir(`${SAMPLE}/node`)
  writeFileSync(`${dataDir}/attestations/000003.log`, '')
  const { stdout } = await joindag(['db', 'repair', '--data-dir', dataDir])
  expect(await firstRowOr(await testNode(FROZEN(), { dataDir, attest: true })), stdout).toBe('LOG_RESTORED')
})

test('a log that is shorter than its own anchor receipts signs nothing', async () => {
  const dataDir = copyOfDir(`${SAMPLE}/node`)
  const journal = `${dataDir}/attestations/000003.log`
  writeFileSync(journal, readFileSync(journal).subarray(0, 1200))
  const outcome = await testNode(FROZEN(), { dataDir, attest: true }).then(
    async (node) => {
      expect(await node.client.anchors()).toContainEqual(
        expect.objectContaining({ kind: 'attestations', size: 1 }),
      )
      return firstRowOr(node)
    },
    (error) => error.code,
  )
  expect(['LOG_RESTORED', 'STORE_DAMAGED']).toContain(outcome)
})

test('an attestation log that has lost its retired keys says so, and passes its check', async () => {
  const node = await attestNode()
  await node.log.append(statement(1))
  await node.log.rotateKey()
  await node.log.append(statement(2))
  await node.stop()
  await rotAndMerge(`${node.dataDir}/attestations`, async (level) => [
    await level.get(keyIn('m', 'state')),
    9,
    255,
  ])
  const { repaired } = await repairDataDir(node.dataDir)
  const holds = { rows: 2, 'unverifiable rows': 1 }
  expect(repaired).toMatchObject([{ mayHaveLost: true, holds }])
  expect((await checkDataDir(node.dataDir, Infinity)).services.attestations).toEqual(holds)
  expect((await joindag(['db', 'check', '--data-dir', node.dataDir])).stdout).toContain(
    '2 rows, 1 unverifiable row.',
  )
})

test.each([
  ['an early checkpoint', 1],
  ["a quiet epoch's seal", 2],
])(
  'a solo node keeps its state when %s is destroyed, and refuses to begin a second chain',
  async (_, epoch) => {
    const chain = TestChain.quiet()
    chain.write('after the damage')
    const dataDir = await dirWith(chain.skip(4))
    const store = await ChainStore.open(dataDir, { network: 'solo' })
    const [{ checkpoint }, { root }] = [store.epochBytes(epoch), store.head]
    await store.close()
    await rotAndMerge(`${dataDir}/chain`, () => [Buffer.from(checkpoint.subarray(-96)), 91, 255])
    await repairDataDir(dataDir)
    expect((await checkDataDir(dataDir, Infinity)).root).toEqual(root)
    rmSync(`${dataDir}/chain`, { recursive: true })
    expect((await joindag(['run', '--data-dir', dataDir, '--api', '0'])).stderr).toMatch(
      /is missing.*db repair/,
    )
  },
)

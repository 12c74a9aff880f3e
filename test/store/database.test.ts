import { closeSync, openSync, readdirSync, readFileSync, statSync, writeFileSync, writeSync } from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { Database, keyIn } from '../../src/store/database.ts'
import { crc32c, withBitMended, withChecksum } from '../../src/store/level/checksum.ts'
import { fileAt, numbersIn } from '../../src/store/level/folder.ts'
import { patrol } from '../../src/store/level/inspect.ts'
import { versionsLeft } from '../../src/store/level/salvage.ts'
import { blocksOf } from '../../src/store/level/table.ts'
import { markPath } from '../../src/store/level/watermark.ts'
import { copyOfDir } from '../support/data-dirs.ts'
import { codeFrom } from '../support/enclaves.ts'
import { all } from '../support/meshes.ts'
import { scratchDir, until } from '../support/scratch.ts'

const KEY = keyIn('c', 1)

async function withDeletedSecret() {
  const dir = scratchDir()
  const db = await Database.open(dir, { kind: 'test', version: 1 })
  onTestFinished(() => db.close())
  await db.write((batch) => batch.put(KEY, Buffer.from('SECRET')))
  await db.write((batch) => batch.delete(KEY))
  const holders = () => readdirSync(dir).filter((file) => readFileSync(`${dir}/${file}`).includes('SECRET'))
  const [journal] = holders()
  return { db, holders, isFlushed: () => !readdirSync(dir).includes(journal) }
}

async function opened(db) {
  const scan = db.entries()[Symbol.asyncIterator]()
  await scan.next()
  return scan
}

test('a scrub waits for a short scan', async () => {
  const { db, holders } = await withDeletedSecret()
  const scan = await opened(db)
  const [isDone] = await Promise.all([db.scrub(KEY, KEY), scan.return()])
  expect([isDone, holders()]).toEqual([true, []])
})

test('a scrub is not done while a scan that began during it holds the old file', async () => {
  const { db, holders, isFlushed } = await withDeletedSecret()
  let scan
  // This runs between the scrub's two compactions.
  void db.between(async () => {
    await until(isFlushed)
    scan = await opened(db)
  })
  expect([await db.scrub(KEY, KEY), holders().length]).toEqual([false, 1])
  await scan.return()
  expect([await db.scrub(KEY, KEY), holders()]).toEqual([true, []])
})

test('CRC-32C has its published check value', () => {
  expect(crc32c(Buffer.from('123456789')) >>> 0).toBe(0xe3069283)
})

test('a table that rots while its store is open is found by each kind of read, and by the patrol', async () => {
  const path = `${scratchDir()}/store`
  const first = await Database.open(path, { kind: 'test', version: 2 })
  await first.write((batch) => batch.put(KEY, Buffer.from('VALUE')))
  await first.close()
  const db = await Database.open(path, { kind: 'test', version: 2 })
  onTestFinished(() => db.close())
  await patrol(path)
  const table = fileAt(path, numbersIn(path, 'ldb')[0], 'ldb')
  const file = openSync(table, 'r+')
  writeSync(file, 'W', readFileSync(table).indexOf('VALUE'))
  closeSync(file)
  const reads = [
    (async () => db.get(KEY))(),
    all(db.entries()),
    db.keys({ gte: KEY, lte: KEY, limit: 1 }),
    patrol(path),
  ]
  expect(await Promise.all(reads.map(codeFrom))).toEqual(Array(4).fill('STORE_DAMAGED'))
})

test('a batch that a crash cut off is no damage, wherever it ends', async () => {
  const dir = scratchDir()
  const db = await Database.open(`${dir}/store`, { kind: 'test', version: 2 })
  await db.write((batch) => batch.put(KEY, Buffer.from('synced')))
  const [mark, journal] = [readFileSync(markPath(`${dir}/store`)), 'store/000003.log']
  const { size } = statSync(`${dir}/${journal}`)
  await db.write((batch) => batch.put(KEY, Buffer.alloc(70_000, 7)))
  await db.close()
  const whole = readFileSync(`${dir}/${journal}`)
  const torn = [size + 3, size + 100, 32_768, 40_000].map((end) => whole.subarray(0, end))
  for (const bytes of [...torn, Buffer.from(whole).fill(0, 4096, 8192)]) {
    const copy = copyOfDir(dir)
    writeFileSync(`${copy}/${journal}`, bytes)
    // With the later watermark, the same journal has lost a batch that was synced.
    expect(await codeFrom(Database.open(`${copy}/store`, { kind: 'test', version: 2 }))).toBe('STORE_DAMAGED')
    writeFileSync(markPath(`${copy}/store`), mark)
    const again = await Database.open(`${copy}/store`, { kind: 'test', version: 2 })
    expect(again.get(KEY).toString()).toBe('synced')
    await again.close()
  }
})

test('any one flipped bit of a record is mended by its checksum, and no two are taken for one', () => {
  const key = Buffer.from('key')
  const stored = Buffer.from(withChecksum(key, Buffer.from('a value of some length')))
  const flipped = (...bits) =>
    stored.map((byte, i) => bits.reduce((sum, bit) => sum ^ (bit >> 3 === i ? 1 << (bit & 7) : 0), byte))
  for (let bit = 0; bit < 8 * stored.length; bit++) {
    expect(withBitMended(key, flipped(bit))).toEqual(stored)
    for (let other = 0; other < bit; other++) expect(withBitMended(key, flipped(bit, other))).toBeNull()
  }
})

test('one flipped bit anywhere in a compressed block costs none of its records', async () => {
  const dir = scratchDir()
  const db = await Database.open(dir, { kind: 'test', version: 2, isCompressed: true })
  await db.write((batch) => {
    for (let i = 0; i < 20; i++) batch.put(keyIn('a', i), Buffer.from(`record ${i} `.repeat(9)))
  })
  await db.settle()
  await db.close()
  const file = fileAt(dir, numbersIn(dir, 'ldb')[0], 'ldb')
  const [table, whole] = [readFileSync(file), JSON.stringify([...versionsLeft(dir)])]
  const [{ end }] = blocksOf(table).data
  expect([table[end], [...versionsLeft(dir)].flat().length]).toEqual([1, 21])
  for (let at = 0; at < end + 5; at++) {
    writeFileSync(file, table.with(at, table[at] ^ (1 << (at === end ? 0 : at % 8))))
    expect(JSON.stringify([...versionsLeft(dir)]) === whole, `at ${at}`).toBe(true)
  }
})

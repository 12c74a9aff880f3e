import { readdirSync, readFileSync } from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { Database, keyIn } from '../../src/store/database.ts'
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

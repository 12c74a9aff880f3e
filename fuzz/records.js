// The target for records whose checksums are right and whose contents are not, as in a backup that was tampered with.
import { ok } from 'node:assert'
import { mkdirSync, readdirSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { toHex } from '../dist/core/bytes.js'
import { checkHistory } from '../dist/history/history-index.js'
import { WITNESS_STORE } from '../dist/logs/c2sp/host/witness.js'
import { KeyRing } from '../dist/node/data-dir/key-ring.js'
import { readVote } from '../dist/protocol/notaries/vote.js'
import { CertificateStore } from '../dist/store/certificate-store.js'
import { Database } from '../dist/store/database.js'
import { versionsLeft } from '../dist/store/level/salvage.js'
import { loadNotary, loadPast, saveNotary, savePast } from '../dist/store/local-records.js'
import { markRestored, restoredMark } from '../dist/store/restored.js'
import { bytesFrom, each, eachAwaited, json, written } from './inputs.js'
import { mutateValue, pick } from './mutate.js'

/** As much of a `Database` as these readers use. One on disk would wait for a sync at each input. */
class MemoryDb {
  read = Database.prototype.read

  /** Each key is in hex. */
  constructor(records = []) {
    this.records = new Map(records)
  }

  get(key) {
    return this.records.get(key.toString('hex'))
  }

  async *entries(table) {
    const prefix = Buffer.from(table).toString('hex')
    for (const key of [...this.records.keys()].sort())
      if (key.startsWith(prefix)) yield [Buffer.from(key, 'hex'), this.records.get(key)]
  }

  async write(fill) {
    const afterwards = await fill({
      put: (key, value) => void this.records.set(key.toString('hex'), Buffer.from(value)),
      delete: (key) => void this.records.delete(key.toString('hex')),
    })
    afterwards?.()
  }
}

/** The records of a frozen store, without their checksums. */
function frozenStore(name, isWanted = () => true) {
  const path = fileURLToPath(new URL(`../test/release/v2/node/${name}`, import.meta.url))
  const versions = [...versionsLeft(path)].flat().sort((a, b) => a.sequence - b.sequence)
  const latest = new Map(versions.map(({ key, value }) => [toHex(key), value]))
  const kept = [...latest].filter(([key, value]) => value && isWanted(Buffer.from(key, 'hex').toString()))
  ok(kept.length > 0, `the sample of ${name} has none of the records`)
  return new MemoryDb(kept.map(([key, value]) => [key, Buffer.from(value.subarray(0, -4))]))
}

async function filled(fill) {
  const db = new MemoryDb()
  await fill(db)
  return db
}

/** A copy with one record changed. JSON mostly stays JSON, so that the code behind its parser is reached. */
function changed(random, { records }) {
  const [key, value] = pick(random, [...records])
  const isJson = /^[[{].*[\]}]$/s.test(value.toString()) && value.indexOf(0) < 0
  const bytes =
    isJson && random(4)
      ? Buffer.from(String(JSON.stringify(mutateValue(random, JSON.parse(value)))))
      : bytesFrom(random, [value], ['../', '/'])
  return new MemoryDb([...records, [key, bytes]])
}

const NOTES = json('vectors/wire/certificates.json').valid.flatMap(({ notes }) => notes)
const chain = { oldest: 0 }
const CERTIFICATES = await filled((db) => new CertificateStore(db, chain).add(NOTES.map(readVote)))

function certificates(random) {
  const store = new CertificateStore(changed(random, CERTIFICATES), chain)
  each(
    () => store.notes.map(readVote),
    () => store.around(random(20)),
    () => [...store.all()],
  )
  return store.add([readVote(NOTES[0])])
}

const OWN = await filled(async (db) => {
  await saveNotary(db, { notes: NOTES, isUnsure: false, wish: { keys: ['ab'.repeat(32)], from: 0 } })
  await savePast(db, { writers: ['ab'.repeat(32)], unvouchedSince: 1, jumpMs: 2 })
  await markRestored(db, { epoch: 1, isRepair: false })
})

function ownRecords(random) {
  const db = changed(random, OWN)
  each(
    () => loadNotary(db).notes.map(readVote),
    () => [...loadPast(db).writers],
    () => restoredMark(db)?.epoch,
  )
}

const FINGERPRINTS = frozenStore('chain', (key) => key === 'mkeys')

/** Whatever the record says, a repair may move only key files. */
async function keyRing(random, dir) {
  const dataDir = join(dir, 'data')
  rmSync(dataDir, { recursive: true, force: true })
  mkdirSync(dataDir)
  for (const name of ['node.key', 'attest.key']) written(dataDir, name, bytesFrom(random, ['ab'.repeat(32)]))
  const others = ['constructor', '0', '-1', 'key']
  for (const name of others) written(dataDir, name, 'not a key')
  const ring = new KeyRing(changed(random, FINGERPRINTS), dataDir)
  await eachAwaited(
    () => ring.check(),
    () => ring.repair(join(dataDir, 'aside')),
  )
  const left = readdirSync(dataDir)
  ok(
    others.every((name) => left.includes(name)),
    'a repair moved a file that holds no key',
  )
}

const HISTORY = frozenStore('history', (key) => key !== 'mformat')
const WITNESSED = frozenStore('witness', (key) => key.startsWith('l'))

export const STORED_RECORDS = {
  'stored records': (random, dir) =>
    pick(random, [
      certificates,
      ownRecords,
      () => checkHistory(changed(random, HISTORY)),
      () => WITNESS_STORE.check(changed(random, WITNESSED)),
      random(20) ? certificates : keyRing,
    ])(random, dir),
}

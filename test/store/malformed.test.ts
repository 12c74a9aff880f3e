// What passes its checksum and is still wrong.
import { cpSync, existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { textOf } from '../../src/core/bytes.ts'
import { checkDataDir } from '../../src/node/data-dir/check.ts'
import { repairDataDir } from '../../src/node/data-dir/repair.ts'
import { withStore } from '../../src/node/data-dir/stores.ts'
import { PIN } from '../../src/pinning/pin-records.ts'
import { CertificateStore } from '../../src/store/certificate-store.ts'
import { keyIn } from '../../src/store/database.ts'
import { crc32c } from '../../src/store/level/checksum.ts'
import { masked } from '../../src/store/level/fields.ts'
import { versionsLeft } from '../../src/store/level/salvage.ts'
import { versionsInBlock } from '../../src/store/level/table.ts'
import { loadNotary } from '../../src/store/local-records.ts'
import { codeOf } from '../support/chain.ts'
import { scratchDir } from '../support/scratch.ts'

function checksumOf(bytes) {
  const sum = Buffer.alloc(4)
  sum.writeInt32LE(masked(crc32c(Buffer.from(bytes))))
  return sum
}

test.each([
  ['a literal past its end', [1, 4, 97, 97]],
  ['a copy past its end', [2, 0, 97, 1, 1]],
  ['a length of terabytes', [255, 255, 255, 255, 255, 127]],
])('a compressed block with %s is refused', (_, block) => {
  const table = Buffer.of(...block, 1, ...checksumOf([...block, 1]))
  expect(codeOf(() => [...versionsInBlock(table, { start: 0, end: block.length })])).toBe('MALFORMED')
})

test('salvaging leaves out a malformed batch, and keeps those around it', () => {
  const put = (letter) => [1, 1, letter.charCodeAt(0), 0]
  function framed(writes) {
    const batch = [...Buffer.alloc(12), ...writes]
    return [...checksumOf([1, ...batch]), batch.length, 0, 1, ...batch]
  }
  const dir = scratchDir()
  writeFileSync(
    join(dir, '000003.log'),
    Buffer.from([put('a'), [...put('b'), 1, 9], put('c')].flatMap(framed)),
  )
  expect([...versionsLeft(dir)].flat().map(({ key }) => textOf(key))).toEqual(['a', 'c'])
})

test('a pin whose CID is malformed is damage', () => {
  expect(() => PIN.decode(Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0, 0))).toThrow(/damaged.*its CID is malformed/)
})

test('a count of handovers that is far too high is damage', () => {
  const store = new CertificateStore({
    read: (_, key) => (key[0] === keyIn('m')[0] ? { handovers: 2 ** 40 } : undefined),
  })
  expect(() => store.handovers).toThrow(/damaged: certificate 0 is missing/)
})

/** A copy of the frozen node, with one of its own records replaced. */
async function nodeWith(name, record) {
  const dataDir = join(scratchDir(), 'node')
  cpSync(new URL('../release/v2/node', import.meta.url), dataDir, { recursive: true })
  await withStore(dataDir, 'chain', (db) =>
    db.write((batch) => batch.put(keyIn('m', name), Buffer.from(JSON.stringify(record)))),
  )
  return dataDir
}

test.each([
  ['notary', { notes: 1, isUnsure: false, wish: null }],
  ['notary', { notes: [], isUnsure: false, wish: { keys: 1 } }],
  ['past', { writers: ['x'] }],
  ['past', null],
])(
  'the record "%s" as %j is damage, and a repair leaves the notary unsure of its votes',
  async (name, record) => {
    const dataDir = await nodeWith(name, record)
    await expect(checkDataDir(dataDir, 0)).rejects.toMatchObject({ code: 'STORE_DAMAGED' })
    await repairDataDir(dataDir)
    await checkDataDir(dataDir, 0)
    expect(await withStore(dataDir, 'chain', async (db) => loadNotary(db).isUnsure)).toBe(true)
  },
)

test('a repair moves only key files, whatever files the store says are keys', async () => {
  const dataDir = await nodeWith('keys', { '../notes.txt': 'ab', 'node.yaml': 'ab' })
  const others = ['../notes.txt', 'node.yaml'].map((name) => join(dataDir, name))
  for (const path of others) writeFileSync(path, 'not a key')
  expect((await repairDataDir(dataDir)).keys).toEqual([])
  expect(others.map((path) => existsSync(path))).toEqual([true, true])
})

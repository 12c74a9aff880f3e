// Reads what is left of a damaged store straight from its files, and changes none of them.
import { readFileSync } from 'node:fs'
import { attempt, codeOf, Refusal } from '../../core/refusal.ts'
import { withBitMended } from './checksum.ts'
import type { Version } from './fields.ts'
import { fileAt, filesIn, numbersIn } from './folder.ts'
import { inspectJournals, inspectTables, loadManifest } from './inspect.ts'
import { type Manifest, unframe, versionsInBatch } from './journal.ts'
import { blocksByScan, blocksOf, isSound, mendBlock, versionsInBlock } from './table.ts'
import { readMark } from './watermark.ts'

/** A file that the disk cannot read counts as empty. */
function load(file: string): Buffer {
  try {
    return readFileSync(file)
  } catch (error) {
    if (codeOf(error) !== 'EIO') throw error
    return Buffer.alloc(0)
  }
}

/** Every version of every record that can still be trusted, a file at a time and in no order. */
export function* versionsLeft(path: string): Generator<Version[]> {
  for (const number of numbersIn(path, 'ldb')) {
    const [table, found] = [load(fileAt(path, number, 'ldb')), [] as Version[]]
    const blocks = attempt(() => blocksOf(table).data)
    for (const block of blocks instanceof Refusal ? blocksByScan(table) : blocks) {
      mendBlock(table, block)
      const isWhole = isSound(table, block)
      attempt(() => {
        for (const version of versionsInBlock(table, block)) {
          // In a damaged block, a record has only its own checksum to speak for it.
          const value = isWhole ? version.value : version.value && withBitMended(version.key, version.value)
          if (isWhole || value) found.push({ ...version, value })
        }
      })
    }
    yield found
  }
  for (const number of numbersIn(path, 'log'))
    yield unframe(load(fileAt(path, number, 'log'))).records.flatMap(versionsIfWhole)
}

/** A batch is written whole or not at all, so none of a malformed one is kept. */
function versionsIfWhole(batch: Buffer): Version[] {
  const versions = attempt(() => [...versionsInBatch(batch)])
  return versions instanceof Refusal ? [] : versions
}

function unlessDamaged<T>(reading: Promise<T>): Promise<T | null> {
  return reading.catch((error) => (codeOf(error) === 'STORE_DAMAGED' ? null : Promise.reject(error)))
}

/** With no manifest to go by, the tables are those that are there, and the watermark names the journal. */
function manifestInPlace(path: string): Manifest | null {
  const journal = readMark(path)?.journal
  const sizes = numbersIn(path, 'ldb').map(
    (number) => [number, load(fileAt(path, number, 'ldb')).length] as const,
  )
  const [newest = 0] = numbersIn(path, 'log').slice(-1)
  return journal && newest >= journal
    ? { journal: numbersIn(path, 'log')[0]!, sequence: Infinity, tables: new Map(sizes) }
    : null
}

/** Whether every record is still there, as it is if only CURRENT or the manifest has been lost. */
export async function hasLostNothing(path: string): Promise<boolean> {
  const newest = filesIn(path).findLast((name) => name.startsWith('MANIFEST'))
  const manifest = (newest && (await unlessDamaged(loadManifest(path, newest)))) || manifestInPlace(path)
  if (!manifest) return false
  return (
    (await unlessDamaged(inspectJournals(path, manifest).then(() => inspectTables(path, manifest)))) !== null
  )
}

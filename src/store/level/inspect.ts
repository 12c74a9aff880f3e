// Finds damage in a store's files, and changes none of them.

import { existsSync, statSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { attempt, codeOf, damaged, messageOf, Refusal } from '../../core/refusal.ts'
import { Pace } from '../../runtime/pace.ts'
import { fileAt, numbersIn, unreadable } from './folder.ts'
import { type Manifest, readManifest, spanOf, unframe } from './journal.ts'
import { blocksOf, isSound } from './table.ts'
import { readMark } from './watermark.ts'

/** After a power cut, a sector that never reached the disk reads as zeros. */
const UNWRITTEN = Buffer.alloc(512)

async function load(file: string): Promise<Buffer> {
  return readFile(file).catch((error) => {
    if (codeOf(error) === 'ENOENT') throw damaged(`${file} is missing`)
    throw codeOf(error) === 'EIO' ? damaged(`the disk cannot read ${file}`) : unreadable(file, error)
  })
}

function parse<T>(file: string, read: () => T): T {
  const result = attempt(read)
  if (result instanceof Refusal) throw damaged(`${file} cannot be read, as ${messageOf(result)}`)
  return result
}

/** The manifest with this name, or else the one that the CURRENT file names. */
export async function loadManifest(path: string, given?: string): Promise<Manifest> {
  const name = given ?? /^(MANIFEST-\d+)\n$/.exec((await load(join(path, 'CURRENT'))).toString('latin1'))?.[1]
  if (!name) throw damaged(`${join(path, 'CURRENT')} is cut or altered`)
  const bytes = await load(join(path, name))
  return parse(join(path, name), () => readManifest(bytes))
}

/** The journals must follow on from the tables, have no gap, and reach the watermark. */
export async function inspectJournals(path: string, manifest: Omit<Manifest, 'tables'>): Promise<void> {
  const mark = readMark(path)
  const needed = [manifest.journal, mark?.journal ?? 0, ...numbersIn(path, 'log')]
  let next = manifest.sequence + 1
  for (const journal of [...new Set(needed)]
    .filter((n) => n > 0 && n >= manifest.journal)
    .sort((a, b) => a - b)) {
    const file = fileAt(path, journal, 'log')
    const bytes = await load(file)
    const { records, soundBytes, flaw } = unframe(bytes)
    // With no watermark to go by, a bad end passes for a crash only if part of it is blank.
    const tail = bytes.subarray(soundBytes)
    const isTorn = mark || tail.includes(UNWRITTEN) || tail.at(-1) === 0
    if (flaw === 'holed' || (flaw === 'garbled' && !isTorn))
      throw damaged(`${file} is altered after byte ${soundBytes}`)
    if (journal === mark?.journal && soundBytes < mark.bytes)
      throw damaged(
        `${file} is whole for only ${soundBytes} of the ${mark.bytes} bytes that were written to it`,
      )
    for (const { first, end } of parse(file, () => records.map(spanOf))) {
      if (first > next) throw damaged(`${file} does not follow on from the files before it`)
      next = Math.max(next, end)
    }
  }
}

async function verifyTable(file: string, size: number, pace: Pace): Promise<void> {
  const table = await load(file)
  if (table.length !== size) throw damaged(`${file} has ${table.length} bytes where ${size} are due`)
  const { data, filters } = parse(file, () => blocksOf(table))
  for (const block of [...data, ...filters]) {
    if (pace.isDue) await pace.rest()
    if (!isSound(table, block))
      throw damaged(`the block at byte ${block.start} of ${file} does not match its checksum`)
  }
}

/** Every table must have its size. The newest are read through as well, until `maxBytes` have been. */
export async function inspectTables(path: string, { tables }: Manifest, maxBytes = Infinity): Promise<void> {
  const pace = new Pace()
  let leftBytes = maxBytes
  for (const [number, size] of [...tables].sort(([a], [b]) => b - a)) {
    const file = fileAt(path, number, 'ldb')
    if (leftBytes > 0 || statSync(file, { throwIfNoEntry: false })?.size !== size)
      await verifyTable(file, size, pace)
    leftBytes -= size
  }
}

/** Reads through every table of a store that is in use, where LevelDB may merge any of them away meanwhile. */
export async function patrol(path: string, signal?: AbortSignal): Promise<void> {
  const pace = new Pace()
  for (const [number, size] of (await loadManifest(path)).tables) {
    if (signal?.aborted) return
    const file = fileAt(path, number, 'ldb')
    await verifyTable(file, size, pace).catch(async (error) => {
      if (existsSync(file) || (await loadManifest(path)).tables.has(number)) throw error
    })
  }
}

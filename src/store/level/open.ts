// Opens LevelDB only on a folder that has passed inspection, or that has never held a store.

import { existsSync, mkdirSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { Level } from 'level'
import { codeOf, damaged, messageOf, Refusal } from '../../core/refusal.ts'
import { filesIn, unreadable } from './folder.ts'
import { inspectJournals, inspectTables, loadManifest } from './inspect.ts'
import { markAsNew, markPath, readMark } from './watermark.ts'

export type LevelDb = Level<Buffer, Buffer> & {
  getSync(key: Buffer, options?: object): Buffer | undefined
  compactRange(start: Buffer, end: Buffer): Promise<void>
}

export interface Tuning {
  /** The size of LevelDB's files. It keeps few of them open, so a store with scattered reads needs large ones. */
  fileBytes?: number
  /** For records that repeat each other. Most stores hold hashes and signatures, which do not compress. */
  isCompressed?: boolean
}

/** So much of the newest tables is read before a store opens. A patrol reads the rest. */
const INSPECTED_BYTES = 64 * 2 ** 20

/** Whether a store is there, or ever was. It may be damaged. */
export const hasStore = (path: string): boolean => filesIn(path).length > 0 || existsSync(markPath(path))

export async function removeStore(path: string): Promise<void> {
  for (const each of [markPath(path), path]) await rm(each, { recursive: true, force: true })
}

/** A failure of LevelDB's own, as a refusal. */
export function explainLevelError(path: string, error: unknown): unknown {
  const cause = (error as Error).cause ?? error
  if (codeOf(cause) === 'LEVEL_LOCKED')
    return new Refusal(
      'STORE_LOCKED',
      `${path} is locked by another process; stop that one, or use another --data-dir`,
    )
  if (codeOf(cause) === 'LEVEL_CORRUPTION')
    return damaged(`LevelDB cannot read ${path} (${messageOf(cause)})`)
  if (codeOf(cause) !== 'LEVEL_IO_ERROR' && codeOf(error) !== 'LEVEL_DATABASE_NOT_OPEN') return error
  return unreadable(path, cause)
}

/** With these options LevelDB takes its lock and then gives up, whether or not the folder holds a store. */
export async function refuseIfLocked(path: string): Promise<void> {
  if (!filesIn(path).includes('LOCK')) return
  await new Level(path, { createIfMissing: false, errorIfExists: true }).open().catch((error) => {
    if (codeOf(error.cause) === 'LEVEL_LOCKED') throw explainLevelError(path, error)
  })
}

/** Another process may open the store while we look, so damage counts only once it is found twice. */
async function inspect(path: string, foundBefore?: string): Promise<void> {
  await refuseIfLocked(path)
  try {
    if (!existsSync(path)) throw damaged(`${path} is missing`)
    const manifest = await loadManifest(path)
    await inspectJournals(path, manifest)
    await inspectTables(path, manifest, INSPECTED_BYTES)
  } catch (error) {
    if (codeOf(error) !== 'STORE_DAMAGED' || messageOf(error) === foundBefore) throw error
    await inspect(path, messageOf(error))
  }
}

/** `isNew`: nothing has yet been written to it, so it may be empty. */
export async function openLevel(
  path: string,
  { fileBytes = 2 * 2 ** 20, isCompressed = false }: Tuning,
): Promise<{ db: LevelDb; isNew: boolean }> {
  try {
    if (!hasStore(path)) {
      mkdirSync(path, { recursive: true })
      markAsNew(path)
    }
  } catch (error) {
    throw unreadable(path, error)
  }
  const isNew = readMark(path)?.journal === 0
  const createIfMissing = isNew && !filesIn(path).some((name) => /CURRENT|\./.test(name))
  if (!createIfMissing) await inspect(path)
  const db = new Level<Buffer, Buffer>(path, {
    createIfMissing,
    keyEncoding: 'buffer',
    valueEncoding: 'buffer',
    compression: isCompressed,
    blockSize: isCompressed ? 2 ** 14 : 2 ** 12,
    cacheSize: 16 * 2 ** 20,
    writeBufferSize: 8 * 2 ** 20,
    // LevelDB maps each open table into memory, so this bounds memory as well as handles.
    maxOpenFiles: 74,
    maxFileSize: fileBytes,
  }) as LevelDb
  await db.open().catch((error: unknown) => {
    throw explainLevelError(path, error)
  })
  return { db, isNew }
}

import { existsSync } from 'node:fs'
import { copyFile, mkdir, mkdtemp, rename, rm } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import type { Bytes } from '../../core/bytes.ts'
import { codeOf } from '../../core/refusal.ts'
import { dataFiles } from '../../files/data-dir.ts'
import { createSecret, readSecret } from '../../files/secret-file.ts'
import { putAll, recordsInDump } from '../../store/backup.ts'
import { ChainStore } from '../../store/chain-store.ts'
import { removeStore } from '../../store/level/open.ts'
import { checkDataDir, type DataDirReport } from './check.ts'
import { KeyRing } from './key-ring.ts'
import { KEY_FILES, markStore, NODE_STORES, PARTS, storesIn, withStore } from './stores.ts'

export interface BackupSource {
  /** If it is given, keys and the evidence mesh are copied too. They never cross the API. */
  dataDir?: string
  /** The running node's dump of a store. */
  dump(store: string): AsyncIterable<Bytes>
}

/** False if there is no such store. A store that the node has open comes through its API. */
async function copyStore(name: string, { dataDir, dump }: BackupSource, draft: string): Promise<boolean> {
  const fill = (records: AsyncIterable<[Buffer, Buffer]>): Promise<void> =>
    withStore(draft, name, (copy) => putAll(copy, records))
  try {
    if (dataDir) await withStore(dataDir, name, (db) => fill(db.entries()))
    if (dataDir) return true
  } catch (error) {
    if (codeOf(error) !== 'STORE_LOCKED' || !(name in NODE_STORES)) throw error
  }
  try {
    await fill(recordsInDump(dump(name)))
    return true
  } catch (error) {
    // A node of an earlier release does not know the later stores' names.
    if (codeOf(error) !== 'STORE_UNUSED' && codeOf(error) !== 'BAD_REQUEST') throw error
    await removeStore(join(draft, name))
    return false
  }
}

async function copyFiles(dataDir: string, draft: string): Promise<boolean> {
  const keys = KEY_FILES.filter((name) => existsSync(join(dataDir, name)))
  for (const name of keys) createSecret(join(draft, name), await readSecret(join(dataDir, name)))
  for (const name of ['network', 'peerAddress'] as const)
    if (existsSync(dataFiles(dataDir)[name])) await copyFile(dataFiles(dataDir)[name], dataFiles(draft)[name])
  for (const { files } of PARTS) await files?.copy(dataDir, draft)
  return keys.length > 0
}

/** The copy gets its name only once it has passed a check, so a directory of that name is always whole. */
export async function backUp(
  source: BackupSource,
  target: string,
  latest: number,
): Promise<DataDirReport & { withKeys: boolean }> {
  const { dataDir } = source
  const names = dataDir ? storesIn(dataDir) : Object.keys(NODE_STORES)
  await mkdir(dirname(resolve(target)), { recursive: true })
  const draft = await mkdtemp(`${resolve(target)}.partial-`)
  try {
    // An anchor receipt refers to a log's head and to an epoch, and the copy must hold both. The node keeps
    // writing, so the anchor receipts are copied first and the chain last.
    const stores: string[] = []
    for (const name of [
      ...names.filter((each) => each !== 'chain'),
      ...names.filter((each) => each === 'chain'),
    ])
      if (await copyStore(name, source, draft)) stores.push(name)
    const withKeys = dataDir !== undefined && (await copyFiles(dataDir, draft))
    let epoch: number | null = null
    if (stores.includes('chain'))
      await withStore(draft, 'chain', async (db) => {
        epoch = new ChainStore(db).head?.epoch ?? null
        if (!dataDir) await new KeyRing(db, draft).forgetAll()
      })
    for (const name of stores)
      await withStore(draft, name, (db) => markStore(db, name, { epoch, isRepair: false }, draft))
    const checked = await checkDataDir(draft, latest)
    await rename(draft, target)
    return { ...checked, stores, withKeys }
  } finally {
    await rm(draft, { recursive: true, force: true })
  }
}

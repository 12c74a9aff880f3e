// Mends a stopped node's directory. A damaged store is never changed or deleted: it is read, and then set aside.

import { existsSync, renameSync } from 'node:fs'
import { copyFile, mkdir, rm } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { codeOf, type Refusal } from '../../core/refusal.ts'
import { explainFileError } from '../../files/text-file.ts'
import type { Counts } from '../../service/stores.ts'
import { putAll } from '../../store/backup.ts'
import type { Database } from '../../store/database.ts'
import { refuseIfLocked } from '../../store/level/open.ts'
import { hasLostNothing } from '../../store/level/salvage.ts'
import { markPath } from '../../store/level/watermark.ts'
import { recordsLeft } from '../../store/remains.ts'
import { checkThrough } from './check.ts'
import { KeyRing } from './key-ring.ts'
import { markStore, PARTS, STORES, storesIn, withStore } from './stores.ts'

export interface Repaired {
  store: string
  /** The damage that was found. */
  problem: string
  /** False if every record was saved. Otherwise the store is marked as restored. */
  mayHaveLost: boolean
  holds: Counts
}

export interface RepairReport {
  repaired: Repaired[]
  /** What was done about each key file that was damaged. */
  keys: string[]
  /** Where the damaged files now are. Null if there were none. */
  aside: string | null
}

function checkOf(db: Database, name: string, latest: number): Promise<Counts> {
  return checkThrough(db, () => STORES[name]!.check(db, latest))
}

/** The damage that `work` meets, or null. */
function damageIn(work: Promise<unknown>): Promise<Refusal | null> {
  return work.then(
    () => null,
    (error) => (codeOf(error) === 'STORE_DAMAGED' ? error : Promise.reject(error)),
  )
}

/** Makes the store anew under `workDir`, and returns the folder that holds it. */
async function remake(
  dataDir: string,
  name: string,
  workDir: string,
): Promise<Omit<Repaired, 'store' | 'problem'> & { dir: string }> {
  const path = join(dataDir, name)
  const [remainsDir, freshDir] = [join(workDir, 'remains'), join(workDir, 'fresh')]
  return withStore(remainsDir, name, async (remains) => {
    let lost = 0
    await putAll(
      remains,
      recordsLeft(path, join(workDir, 'sorted'), () => lost++),
    )
    const isComplete = lost === 0 && (await hasLostNothing(path))
    // A log's check leaves out its indices, so only the chain's can vouch for a store that has lost records.
    const isWhole = (isComplete || name === 'chain') && !(await damageIn(checkOf(remains, name, Infinity)))
    async function finish(db: Database, dir: string): ReturnType<typeof remake> {
      const mayHaveLost = !isComplete || !isWhole
      if (mayHaveLost) await markStore(db, name, { epoch: null, isRepair: true }, dataDir)
      return { dir, mayHaveLost, holds: await checkOf(db, name, 0) }
    }
    if (isWhole) return finish(remains, remainsDir)
    return withStore(freshDir, name, async (fresh) => {
      await STORES[name]!.rebuild(remains, fresh, dataDir)
      return finish(fresh, freshDir)
    })
  })
}

async function repairStore(dataDir: string, name: string, aside: string): Promise<Repaired | null> {
  const damage = await damageIn(withStore(dataDir, name, (db) => checkOf(db, name, Infinity)))
  if (!damage) return null
  const [path, kept, workDir] = [join(dataDir, name), join(aside, name), join(dataDir, 'repairing')]
  await rm(workDir, { recursive: true, force: true })
  await mkdir(workDir, { mode: 0o700 })
  try {
    const { dir, ...outcome } = await remake(dataDir, name, workDir)
    await mkdir(dirname(kept), { recursive: true, mode: 0o700 })
    if (existsSync(markPath(path))) await copyFile(markPath(path), markPath(kept))
    // With no wait between them, so that an interrupt cannot leave the place empty.
    try {
      if (existsSync(path)) renameSync(path, kept)
    } catch (error) {
      throw explainFileError(
        error,
        `move ${path} aside; repair a copy of the data directory that is on one disk`,
      )
    }
    renameSync(join(dir, name), path)
    renameSync(markPath(join(dir, name)), markPath(path))
    return { store: name, problem: damage.cause as string, ...outcome }
  } finally {
    await rm(workDir, { recursive: true, force: true })
  }
}

export async function repairDataDir(dataDir: string): Promise<RepairReport> {
  const names = storesIn(dataDir)
  for (const name of names) await refuseIfLocked(join(dataDir, name))
  const aside = join(dataDir, `damaged-${new Date().toISOString().replace(/[-:.]/g, '')}`)
  const [repaired, keys]: [Repaired[], string[]] = [[], []]
  for (const name of names) {
    const outcome = await repairStore(dataDir, name, aside)
    if (outcome) repaired.push(outcome)
    // The chain comes first, and knows the keys that the logs may need.
    if (name === 'chain')
      keys.push(...(await withStore(dataDir, name, (db) => new KeyRing(db, dataDir).repair(aside))))
  }
  for (const { files } of PARTS) await files?.repair(dataDir, aside)
  return { repaired, keys, aside: existsSync(aside) ? aside : null }
}

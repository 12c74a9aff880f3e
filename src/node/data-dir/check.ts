import { damaged, isStoreFault, messageOf } from '../../core/refusal.ts'
import { STATE_TREE } from '../../protocol/state-tree.ts'
import type { Counts } from '../../service/stores.ts'
import { ChainStore } from '../../store/chain-store.ts'
import { type CheckReport, checkStore } from '../../store/check.ts'
import type { Database } from '../../store/database.ts'
import { patrol } from '../../store/level/inspect.ts'
import { KeyRing } from './key-ring.ts'
import { PARTS, STORES, storesIn, withStore } from './stores.ts'

export type DataDirReport = CheckReport & { stores: string[]; services: Record<string, Counts> }

/** Reads every block and record of a store, and then runs its own check. */
export async function checkThrough<T>(db: Database, check: () => Promise<T>): Promise<T> {
  try {
    await patrol(db.path)
    for await (const _ of db.entries());
    return await check()
  } catch (error) {
    // Damaged bytes can break a decoder in any way, so every failure of a check counts as damage.
    throw isStoreFault(error) ? error : damaged(`${db.path} fails its check (${messageOf(error)})`)
  }
}

/** Checks every store and key in a directory that no node is running on, whether or not its service was last on. */
export async function checkDataDir(dataDir: string, latest: number): Promise<DataDirReport> {
  const stores = storesIn(dataDir)
  let chain: CheckReport = { epoch: null, root: STATE_TREE.empty, keys: 0, verifiedEpochs: 0 }
  const services: DataDirReport['services'] = {}
  for (const name of stores) {
    await withStore(dataDir, name, async (db) => {
      if (name !== 'chain') services[name] = await checkThrough(db, () => STORES[name]!.check(db, latest))
      else {
        chain = await checkThrough(db, () => checkStore(new ChainStore(db), latest))
        await new KeyRing(db, dataDir).check()
      }
    })
  }
  for (const { files } of PARTS) await files?.check(dataDir)
  return { ...chain, stores, services }
}

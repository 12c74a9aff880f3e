// Every store and file that a data directory can hold.

import { join } from 'node:path'
import { Refusal } from '../../core/refusal.ts'
import { MESH } from '../../logs/evidence/upkeep.ts'
import type { Kept, KeptStore } from '../../service/stores.ts'
import { CHAIN_FORMAT, ChainStore } from '../../store/chain-store.ts'
import { checkStore } from '../../store/check.ts'
import { Database } from '../../store/database.ts'
import { hasStore } from '../../store/level/open.ts'
import { loadWrites } from '../../store/local-records.ts'
import { markChainRestored, rebuildChain } from '../../store/rebuild-chain.ts'
import { markRestored, type Restored } from '../../store/restored.ts'
import { SERVICES } from '../services.ts'

export const CHAIN: KeptStore = {
  format: CHAIN_FORMAT,
  async check(db, latest) {
    const store = new ChainStore(db)
    const { keys } = await checkStore(store, latest)
    return {
      epochs: store.head ? store.head.epoch + 1 - store.oldest : 0,
      keys,
      writes: (await loadWrites(db)).length,
    }
  },
  rebuild: rebuildChain,
  onRestored: markChainRestored,
}

const storesOf = (parts: Kept[]): [string, KeptStore][] =>
  parts.flatMap(({ stores = {} }) => Object.entries(stores))

/** A node's stores, by their folders, in the order in which it opens them. */
export const NODE_STORES: Record<string, KeptStore> = {
  chain: CHAIN,
  ...Object.fromEntries(storesOf(SERVICES)),
}

/** The evidence mesh is no service, since a node never opens it. But it may share a node's directory. */
export const PARTS: Kept[] = [...SERVICES, MESH]
export const STORES: Record<string, KeptStore> = { ...NODE_STORES, ...Object.fromEntries(storesOf([MESH])) }
export const KEY_FILES: string[] = ['node.key', 'peer.key', ...PARTS.flatMap(({ keyFiles = [] }) => keyFiles)]

/** The names of the stores that the directory holds, or has lost. There must be one. */
export function storesIn(dataDir: string): string[] {
  const names = Object.keys(STORES).filter((name) => hasStore(join(dataDir, name)))
  if (names.length > 0) return names
  throw new Refusal(
    'NO_STORE',
    `${dataDir} holds no chain or mesh; give the --data-dir that joindag has run on`,
  )
}

export async function withStore<T>(
  dataDir: string,
  name: string,
  use: (db: Database) => Promise<T>,
): Promise<T> {
  const db = await Database.open(join(dataDir, name), STORES[name]!.format)
  return use(db).finally(() => db.close())
}

export async function markStore(db: Database, name: string, mark: Restored, dataDir: string): Promise<void> {
  await STORES[name]!.onRestored?.(db, mark, dataDir)
  await markRestored(db, mark)
}

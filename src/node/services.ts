import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { messageOf, Refusal } from '../core/refusal.ts'
import { ANCHORING } from '../logs/anchoring/service.ts'
import { ATTESTATIONS } from '../logs/attest/service.ts'
import { OVERLAY } from '../logs/enclave/overlay/service.ts'
import { ENCLAVES } from '../logs/enclave/service.ts'
import type { Service } from '../service/service.ts'
import { CHAIN_FORMAT, ChainStore } from '../store/chain-store.ts'
import { type CheckReport, checkStore } from '../store/check.ts'
import { Database, type Format } from '../store/database.ts'
import { loadNotary, saveNotary } from '../store/local-records.ts'
import { damaged } from '../store/records.ts'
import type { Settings } from './settings.ts'

/** Each may use those before it. One whose settings are missing from the node's does not compile. */
export const SERVICES: Service<Settings>[] = [ANCHORING, OVERLAY, ATTESTATIONS, ENCLAVES]

const SERVICE_STORES = SERVICES.flatMap(({ stores = {} }) => Object.entries(stores))

/** Every store of a node, by its folder. An anchor receipt speaks of a log and of the chain, so the anchors come last. */
export const NODE_STORES: Record<string, Format> = {
  chain: CHAIN_FORMAT,
  ...Object.fromEntries(SERVICE_STORES.toReversed().map(([name, { format }]) => [name, format])),
}

export type DataDirReport = CheckReport & { services: Record<string, Record<string, number>> }

/** Damaged bytes can break a decoder in any way, so every failure of a check counts as damage. */
function asDamage(path: string, error: unknown): Refusal {
  const isExplained = error instanceof Refusal && error.code.startsWith('STORE_')
  return isExplained ? error : damaged(`${path} fails its check (${messageOf(error)})`)
}

/** Checks every store of a stopped node, whether or not its service was last on. */
export async function checkDataDir(dataDir: string, latest: number): Promise<DataDirReport> {
  const chain = await ChainStore.open(dataDir, { mustExist: true })
  const checked = await checkStore(chain, latest)
    .catch((error) => Promise.reject(asDamage(chain.db.path, error)))
    .finally(() => chain.close())
  const services: DataDirReport['services'] = {}
  for (const [name, { format, check }] of SERVICE_STORES) {
    const path = join(dataDir, name)
    if (!existsSync(path)) continue
    let db: Database | undefined
    try {
      db = await Database.open(path, format, { mustExist: true })
      services[name] = await check(db, latest)
    } catch (error) {
      throw asDamage(path, error)
    } finally {
      await db?.close()
    }
  }
  return { ...checked, services }
}

/** The original goes on signing after it is copied. So a notary that starts from the copy must not trust its record. */
export async function markAsBackup(dataDir: string): Promise<void> {
  const { db } = await ChainStore.open(dataDir, { mustExist: true })
  await saveNotary(db, { ...loadNotary(db), isUnsure: true }).finally(() => db.close())
}

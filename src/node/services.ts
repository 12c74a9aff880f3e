import { join } from 'node:path'
import { Refusal } from '../core/refusal.ts'
import { ANCHORING } from '../logs/anchoring/service.ts'
import { ATTESTATIONS } from '../logs/attest/service.ts'
import { OVERLAY } from '../logs/enclave/overlay/service.ts'
import { ENCLAVES } from '../logs/enclave/service.ts'
import type { Service } from '../service/service.ts'
import { CHAIN_FORMAT, ChainStore } from '../store/chain-store.ts'
import { type CheckReport, checkStore } from '../store/check.ts'
import { Database, type Format } from '../store/database.ts'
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

/** Checks every store of a stopped node, whether or not its service was last on. */
export async function checkDataDir(dataDir: string, latest: number): Promise<DataDirReport> {
  const chain = await ChainStore.open(dataDir, { mustExist: true })
  const report: DataDirReport = {
    ...(await checkStore(chain, latest).finally(() => chain.close())),
    services: {},
  }
  for (const [name, { check }] of SERVICE_STORES) {
    const path = join(dataDir, name)
    if (!Database.exists(path)) continue
    report.services[name] = await check(path, latest).catch((cause) => {
      if (!(cause instanceof Refusal) || cause.code.startsWith('STORE_')) throw cause
      throw new Refusal('STORE_DAMAGED', `${path} is damaged: ${cause.message}; restore it from a backup`, {
        cause,
      })
    })
  }
  return report
}

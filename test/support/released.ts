import { rmSync } from 'node:fs'
import { CHAIN_FORMAT, ChainStore, chainPath } from '../../src/store/chain-store.ts'
import { Database } from '../../src/store/database.ts'
import { markPath } from '../../src/store/level/watermark.ts'
import { scratchDir } from './scratch.ts'

export { hasRelease, releasedMain } from '../../scripts/released.js'

/** A data directory whose chain is in the release's format. */
export async function releasedDirWith(chain) {
  const dataDir = scratchDir()
  const store = new ChainStore(await Database.open(chainPath(dataDir), { ...CHAIN_FORMAT, version: 1 }))
  await store.commit(chain.epochs, Date.now())
  await store.close()
  rmSync(markPath(chainPath(dataDir)))
  return dataDir
}

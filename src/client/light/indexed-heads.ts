import type { Bytes } from '../../core/bytes.ts'
import { codeOf, messageOf } from '../../core/refusal.ts'
import type { NetworkConfig } from '../../net/network-config.ts'
import type { HeadsStorage } from './options.ts'
import { decodeHeads, encodeHeads } from './saved-heads.ts'

const STORE = 'heads'

/** One for each network's name. A page has no directory to choose, so `of` tells two networks of one name apart. */
interface Kept {
  of: string
  bytes: Bytes
}

function settled<T>(request: IDBRequest<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result)
    request.onerror = () => reject(request.error)
  })
}

/** The database is open only meanwhile, so that it never holds up another tab. */
async function transact<T>(
  name: string,
  mode: IDBTransactionMode,
  ask: (store: IDBObjectStore) => IDBRequest<T>,
): Promise<T> {
  const opening = indexedDB.open(name, 1)
  opening.onupgradeneeded = () => opening.result.createObjectStore(STORE)
  const db = await settled(opening)
  try {
    return await settled(ask(db.transaction(STORE, mode).objectStore(STORE)))
  } finally {
    db.close()
  }
}

/** A browser may deny storage, and its user cannot delete a damaged file. So the client then warns, and goes on without. */
export function indexedHeads(
  database: string,
  config: NetworkConfig,
  warn?: (message: string) => void,
): HeadsStorage {
  const { name, schedule, notaries } = config
  // A notarised chain is the same after its clock is re-based. A devnet that starts afresh has new notaries, or a new clock.
  const of = JSON.stringify(notaries?.keys ?? [schedule.epoch, schedule.opensAtMs, schedule.epochMs])
  let hasWarned = false
  function doWithout(error: unknown): void {
    if (!hasWarned)
      warn?.(`the heads cannot be kept in IndexedDB (${messageOf(error)}), so the chain is fetched again`)
    hasWarned = true
  }
  return {
    async load() {
      try {
        const kept = await transact<Kept | undefined>(database, 'readonly', (store) => store.get(name))
        return kept?.of === of ? decodeHeads(kept.bytes, name, `the database "${database}"`) : null
      } catch (error) {
        if (codeOf(error) === 'STORE_TOO_NEW') throw error
        doWithout(error)
        return null
      }
    },
    async save(heads) {
      const kept: Kept = { of, bytes: encodeHeads(name, heads) }
      await transact(database, 'readwrite', (store) => store.put(kept, name)).catch(doWithout)
    },
  }
}

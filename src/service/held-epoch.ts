import { HttpRefusal } from '../http/route.ts'
import type { ChainStore } from '../store/chain-store.ts'
import type { StoredEntry } from '../store/records.ts'

/** An epoch that a request names, or the answer that says why the node does not hold it. */
export function heldEntry(store: ChainStore, epoch: number): StoredEntry {
  const entry = store.entry(epoch)
  if (entry) return entry
  if (epoch < store.oldest) {
    const problem = `this node keeps epochs from ${store.oldest} on`
    throw new HttpRefusal(410, 'EPOCH_PRUNED', `${problem}; ask an archive node for ${epoch}`)
  }
  const problem = `epoch ${epoch} has no checkpoint here yet`
  throw new HttpRefusal(
    404,
    'EPOCH_UNKNOWN',
    `${problem}; the head is ${store.head?.epoch ?? 'still to come'}`,
  )
}

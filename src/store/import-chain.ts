import { equal } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { type ProvedEpoch, sizeOf } from '../protocol/proved-epoch.ts'
import type { ChainStore } from './chain-store.ts'

const BATCH = { epochs: 256, bytes: 2 ** 20 }

/**
 * Adds verified epochs to a stopped node's store, and returns how many were new. It skips those that the store
 * has, undoes none, and keeps the valid ones that came before a refusal.
 */
export async function importChain(
  store: ChainStore,
  epochs: AsyncIterable<ProvedEpoch> | Iterable<ProvedEpoch>,
  onProgress?: (epoch: number) => void,
): Promise<number> {
  const batch: ProvedEpoch[] = []
  let bytes = 0
  let imported = 0
  async function flush(): Promise<void> {
    if (batch.length === 0) return
    imported += batch.length
    bytes = 0
    await store.commit(batch.splice(0), Date.now())
    onProgress?.(store.head!.epoch)
  }

  try {
    for await (const proved of epochs) {
      const held = store.entry(proved.epoch)
      if (held && !equal(held.transcript, proved.transcript)) {
        throw new Refusal(
          'CHAIN_DIFFERS',
          `the store holds another epoch ${proved.epoch} than the file; import into a new --data-dir`,
        )
      }
      if (held || proved.epoch < store.oldest) continue
      batch.push(proved)
      bytes += sizeOf(proved)
      if (batch.length >= BATCH.epochs || bytes >= BATCH.bytes) await flush()
    }
  } finally {
    await flush()
  }
  return imported
}

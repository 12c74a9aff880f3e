import { Alarm } from '../../../runtime/alarm.ts'
import type { HostSetup } from './setup.ts'

const SCRUB_MS = 600_000

/** Closes idle bundles, erases expired content, and clears erased content from the disk. Returns its stop. */
export function startUpkeep({ store, onFault }: HostSetup): () => Promise<void> {
  const due = new Alarm(() => store.settleDue(), onFault)
  const scrub = new Alarm(() => store.scrub().then(() => Date.now() + SCRUB_MS), onFault)
  const unsubscribe = store.onChange(({ dueMs }) => due.set(dueMs))
  due.set(0)
  scrub.set(0)
  return async () => {
    unsubscribe()
    await Promise.all([due.stop(), scrub.stop()])
    await store.scrub().catch(onFault)
  }
}

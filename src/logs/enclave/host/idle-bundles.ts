import { Alarm } from '../../../runtime/alarm.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { steadyMs } from '../../../runtime/steady-clock.ts'
import type { Head } from '../store/records.ts'
import type { HostSetup } from './setup.ts'

/**
 * Closes each bundle that stays open for its timeout (E6). The wait is timed on the steady clock. So it also ends
 * if a fast clock once stamped an event, and the bundle's own deadline is far in the future.
 * Returns a function that stops it.
 */
export async function closeIdleBundles({ store, onFault }: HostSetup): Promise<() => Promise<void>> {
  /** At most one for each enclave. */
  const open = new Map<Hex, { index: number; dueMs: number }>()

  const alarm = new Alarm(async () => {
    const due = [...open].filter(([, { dueMs }]) => dueMs <= steadyMs())
    for (const [id] of due) open.delete(id)
    await store.write(async (edit) => {
      for (const [id, { index }] of due) {
        await edit.pace.turn()
        await edit.log(id).closeIdle(index)
      }
    })
    return [...open.values()].reduce((first, { dueMs }) => Math.min(first, dueMs), Infinity)
  }, onFault)

  function note({ id, bundles, openSeq, nextSeq, closesAt }: Head): void {
    if (openSeq === nextSeq || !store.sequences(id) || store.isHeld(id)) open.delete(id)
    else if (open.get(id)?.index !== bundles) {
      const dueMs = steadyMs() + Math.min(closesAt - store.now(), store.log(id).manifest.bundle.timeout)
      open.set(id, { index: bundles, dueMs })
      alarm.set(dueMs)
    }
  }

  const unsubscribe = store.onChange(({ heads }) => heads.forEach(note))
  for await (const head of store.heads()) note(head)
  return () => {
    unsubscribe()
    return alarm.stop()
  }
}

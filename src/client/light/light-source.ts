import { Refusal } from '../../core/refusal.ts'
import type { Source } from '../source.ts'
import type { Tracker } from './tracker.ts'

/** A light client as a source. Values come from proofs, under roots that it has verified for itself. */
export function lightSource(tracker: Tracker): Source {
  const { reads, clock, chain } = tracker.engine
  return {
    async position({ signal, isTentative }) {
      const open = await tracker.run(reads.open(isTentative), signal)
      const dueInMs = clock.dueAtMs(open.epoch) - Date.now()
      return { open, isSynced: true, tips: [], epochMs: clock.epochMs, dueInMs }
    },
    prove: (keys, epoch, { signal, isTentative }) =>
      tracker.run(reads.prove(keys, epoch, isTentative), signal),
    async summary(epoch, { signal, isTentative }) {
      const summary = await tracker.run(reads.summary(epoch, isTentative), signal)
      return { ...summary, ...summary.score }
    },
    original: (hash, { signal }) => tracker.run(reads.original(hash), signal),
    async submit(delta, { signal }) {
      // A peer's reason is only its word, and must not end the write.
      if (!(await tracker.run(reads.submit(delta), signal)))
        throw new Refusal('NOT_TAKEN', 'no peer took the delta')
    },
    statusOf: async (epoch) => chain.choice.statusOf(epoch, Date.now()),
  }
}

import { Refusal } from '../../core/refusal.ts'
import { BlockFinder } from '../../net/blocks/finder.ts'
import { noteOf } from '../../protocol/notaries/vote.ts'
import { steadyMs } from '../../runtime/steady-clock.ts'
import type { Source } from '../source.ts'
import { MergedHistory } from './merged-history.ts'
import type { Tracker } from './tracker.ts'

/** A light client as a source. Values come from proofs, under roots that it has verified for itself. */
export function lightSource(tracker: Tracker): Source {
  const { reads, clock, chain, certificates } = tracker.engine
  const history = new MergedHistory(tracker)
  return {
    async position({ signal, isTentative }) {
      const open = await tracker.run(reads.open(isTentative), signal)
      const dueInMs = clock.dueAtMs(open.epoch) - steadyMs()
      const finality = certificates.finality(steadyMs())
      const { settledEpoch } = tracker.head
      return { open, takesWrites: true, tips: [], epochMs: clock.epochMs, dueInMs, finality, settledEpoch }
    },
    prove: (keys, epoch, { signal, isTentative }) =>
      tracker.run(reads.prove(keys, epoch, isTentative), signal),
    async summary(epoch, { signal, isTentative }) {
      const summary = await tracker.run(reads.summary(epoch, isTentative), signal)
      return { ...summary, ...summary.score }
    },
    finality: async () => certificates.finality(steadyMs()),
    async certified(epoch, { signal }) {
      const path = await tracker.run(reads.certified(epoch), signal)
      return path && { ...path.at(-1)!.decision.anchor, notes: path.map(noteOf) }
    },
    original: (hash, { signal }) => tracker.run(reads.original(hash), signal),
    history: (query, head, { signal }) => history.page(query, head, signal),
    delta: (id, { signal }) => tracker.run(reads.delta(id), signal),
    blocks(root) {
      const finder = new BlockFinder(tracker.neighbours, root)
      return (hash, { signal }) => tracker.reach(signal).then(() => finder.get(hash, { signal }))
    },
    async submit(delta, { signal }) {
      // A peer's reason is only its word, and must not end the write.
      if (!(await tracker.run(reads.submit(delta), signal)))
        throw new Refusal('NOT_TAKEN', 'no peer took the delta')
    },
    statusOf: async (epoch) => chain.choice.statusOf(epoch, steadyMs()),
  }
}

import type { Adversary } from '../model/actor.ts'

/**
 * Adds one delta to an epoch that is `depth` back, in the hope that its better checkpoint voids every epoch since.
 * It does so every `every` epochs, when the clock is `at` of the way through one.
 */
export default {
  defaults: { depth: 2, every: 5, at: 0.2 },
  *run(me, { depth, every, at }) {
    for (;;) {
      yield* me.until(at)
      const epoch = me.chain.open.epoch - Math.max(1, Math.floor(depth))
      if (epoch < 0) continue
      const open = me.chain.openAt(epoch)!
      const held = me.chain.view.entry(epoch)!
      const bids = me.bidsOf(epoch)
      // If the epoch was full, the new delta must push a weaker one out.
      for (let surplus = 1; surplus <= 8; surplus++) {
        bids.push(yield* me.mine(open, surplus))
        const better = yield* me.build(open, bids)
        if (!me.beats(better, held)) continue
        me.count('shown', Number(me.show([better])))
        break
      }
      yield* me.wait(every - 0.5)
    }
  },
} satisfies Adversary<'depth' | 'every' | 'at'>

import type { Adversary } from '../adversary.ts'

/** Replaces each head with a checkpoint of its own deltas alone, better by score and by work, so that no write stays. */
export default {
  defaults: { surplus: 4 },
  *run(me, { surplus }) {
    for (;;) {
      yield* me.until(0.8)
      const { head } = me.chain
      if (!head || me.bidsOf(head.epoch).length === 0) continue
      const open = me.chain.openAt(head.epoch)!
      const honestWork = me.chain.choice.workSince(head.epoch)
      const bids = []
      // A checkpoint has only so many places, so each try bids higher.
      for (let tried = 0; tried < 64; tried++) {
        bids.push(yield* me.mine(open, Math.min(8, surplus + tried / 8)))
        const rival = yield* me.build(open, bids)
        if (!me.beats(rival, head) || rival.work <= honestWork) continue
        me.count('shown', Number(me.show([rival])))
        break
      }
    }
  },
} satisfies Adversary<'surplus'>

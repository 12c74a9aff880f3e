import type { Adversary } from '../model/actor.ts'

/** A builder that leaves out a share of the writers, and makes up its score with deltas of its own. */
export default {
  defaults: { share: 0.5, padding: 4, surplus: 8 },
  *run(me, { share, padding, surplus }) {
    for (;;) {
      yield* me.until(0.1)
      const { open } = me.chain
      const own = []
      while (own.length < padding && me.time % 1 < 0.6) own.push(yield* me.mine(open, surplus))
      yield* me.until(0.7)
      if (me.chain.open !== open) continue
      const allowed = me.bids.filter(({ delta }) => delta.publicKey[0]! >= 256 * share)
      me.count('leftOut', me.bids.length - allowed.length)
      // Its own deltas stay secret until now, or honest builders would include them too.
      me.show([yield* me.build(open, [...allowed, ...own])])
    }
  },
} satisfies Adversary<'share' | 'padding' | 'surplus'>

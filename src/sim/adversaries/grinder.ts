import type { Adversary } from '../model/actor.ts'

/** Signs the honest batch under many keys, and publishes each that has a better cp_tie than the last. */
export default {
  defaults: { keys: 32 },
  *run(me, { keys }) {
    for (;;) {
      yield* me.until(0.7)
      const { open } = me.chain
      let best = yield* me.build(open, me.bids)
      me.publish('checkpoint', best.checkpoint)
      for (let i = 1; i < keys; i++) {
        const twin = me.signAnew(open, best)
        if (!me.beats(twin, best)) continue
        best = twin
        me.publish('checkpoint', best.checkpoint)
        me.count('improved')
        yield* me.wait(0.01)
      }
    }
  },
} satisfies Adversary<'keys'>

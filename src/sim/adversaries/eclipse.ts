import type { Adversary } from '../model/actor.ts'

/** Holds every connection of its victims, and builds them a chain of their own, heavier by `padding` deltas an epoch. */
export default {
  defaults: { victims: 1, padding: 0, surplus: 4 },
  builds: true,
  *run(me, { victims, padding, surplus }) {
    me.isolate(victims)
    for (;;) {
      yield* me.until(0.1)
      for (let i = 0; i < padding; i++)
        me.publish('data', (yield* me.mine(me.chain.open, surplus)).delta.bytes)
    }
  },
} satisfies Adversary<'victims' | 'padding' | 'surplus'>

import type { Adversary } from '../model/actor.ts'

/** Publishes the best checkpoint of each epoch, with a delta in it that it gives to nobody. */
export default {
  defaults: { surplus: 8, stalls: 1 },
  *run(me, { surplus, stalls }) {
    // Silence costs those who ask more time than an empty answer does.
    me.conduct.answer = (request, honest) => (stalls && request.type === 'deltas' ? null : honest)
    for (;;) {
      yield* me.until(0.1)
      const { open } = me.chain
      const secret = yield* me.mine(open, surplus)
      yield* me.until(0.69)
      if (me.chain.open !== open) continue
      me.publish('checkpoint', (yield* me.build(open, [...me.bids, secret])).checkpoint)
      me.count('published')
    }
  },
} satisfies Adversary<'surplus' | 'stalls'>

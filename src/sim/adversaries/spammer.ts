import type { Adversary } from '../model/actor.ts'

/** Floods each epoch with the cheapest valid deltas, with deltas that have no work, and with forged copies. */
export default {
  defaults: { valid: 40, surplus: 0, unworked: 100, forged: 0 },
  *run(me, { valid, surplus, unworked, forged }) {
    for (;;) {
      yield* me.until(0.1)
      const { open } = me.chain
      for (let i = 0; i < unworked; i++) me.publish('data', me.unworked(open))
      for (let i = 0; i < valid && me.chain.open === open; i++) {
        const { bytes } = (yield* me.mine(open, surplus)).delta
        if (i < forged) me.publish('data', bytes.with(-1, bytes.at(-1)! ^ 1))
        me.publish('data', bytes)
        me.count('valid')
      }
    }
  },
} satisfies Adversary<'valid' | 'surplus' | 'unworked' | 'forged'>

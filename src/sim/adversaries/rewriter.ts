import type { Adversary } from '../model/actor.ts'

/** Mines a private chain from `depth` epochs back, and shows it once it has `margin` times the honest work. */
export default {
  defaults: { depth: 8, margin: 1.1, every: 10 },
  *run(me, { depth, margin, every }) {
    for (;;) {
      yield* me.until(0.1)
      const first = Math.max(0, me.chain.open.epoch - Math.floor(depth))
      const epochs = []
      let open = me.chain.openAt(first)!
      let work = 0
      const lacking = (): number => margin * Number(me.chain.choice.workSince(first)) + 1 - work
      while (lacking() > 0 && open.epoch + 0.7 <= me.time) {
        // Many small deltas are the cheapest way to gain work, since some get extra surplus by luck. So the work
        // still needed is spread over all the places left in the checkpoints.
        const bids = []
        const before = work
        for (let left = 32; left > 0 && lacking() > 0; left--) {
          const places = left + 32 * Math.max(0, Math.floor(me.time - 0.7) - open.epoch)
          const surplus = Math.log2(lacking() / places / 4) - me.requiredBits(open)
          const bid = yield* me.mine(open, Math.min(8, Math.max(0, surplus + Number(places < 8) * 2)))
          bids.push(bid)
          work += 2 ** (bid.reqbits + bid.surplus)
        }
        const proved = yield* me.build(open, bids)
        work = before + Number(proved.work)
        epochs.push(proved)
        open = me.after(proved)
      }
      me.count(epochs.length > 0 && lacking() <= 0 && me.show(epochs) ? 'shown' : 'gaveUp')
      yield* me.wait(every - 0.5)
    }
  },
} satisfies Adversary<'depth' | 'margin' | 'every'>

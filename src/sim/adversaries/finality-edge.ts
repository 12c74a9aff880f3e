import type { Adversary } from '../model/actor.ts'

/**
 * Shows one heavier chain, `lead` epochs before the epoch that it undoes turns final. The peers that verify it in
 * time switch, and the rest never will.
 */
export default {
  defaults: { lead: 0.5, margin: 1.5 },
  *run(me, { lead, margin }) {
    let first = -1
    while (first < 0) {
      yield* me.until(0.95)
      const { head } = me.chain
      if (head && me.bidsOf(head.epoch).length > 0) first = head.epoch
    }
    while (me.finalAt(first) - me.time > 1 + lead) yield* me.wait(0.5)
    if (!me.chain.view.entry(first)) return

    const edge = me.finalAt(first)
    const wanted = margin * Number(me.chain.choice.workSince(first))
    const epochs = []
    let work = 0
    for (let open = me.chain.openAt(first)!; work <= wanted && open.epoch + 1 < me.time; ) {
      const bids = []
      while (bids.length < 32 && work <= wanted) {
        const bid = yield* me.mine(open, 8)
        bids.push(bid)
        work += 2 ** (bid.reqbits + bid.surplus)
      }
      epochs.push(yield* me.build(open, bids))
      open = me.after(epochs.at(-1)!)
    }
    yield* me.wait(Math.max(0, edge - lead - me.time))
    me.count('shown', Number(epochs.length > 0 && me.show(epochs)))
  },
} satisfies Adversary<'lead' | 'margin'>

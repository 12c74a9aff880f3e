import type { Bid } from '../../protocol/ticket.ts'
import type { Adversary } from '../model/actor.ts'

/** One delta short of a full checkpoint, since a full one makes honest writers raise their bids. */
const PLACES = 31

const best = (bids: Bid[]): Bid[] => bids.toSorted((a, b) => b.surplus - a.surplus).slice(0, 32)
const scoreOf = (bids: Bid[]): number => best(bids).reduce((sum, bid) => sum + bid.surplus, 0)
const workOf = (bids: Bid[]): number =>
  best(bids).reduce((sum, bid) => sum + 2 ** (bid.reqbits + bid.surplus), 0)

/** Wins each epoch with a checkpoint of its own deltas alone, better by score and by work, so that no write lands. */
export default {
  defaults: { margin: 1.1 },
  *run(me, { margin }) {
    for (;;) {
      yield* me.until(0.3)
      const { open } = me.chain
      let own: Bid[] = []
      let honest: Bid[] = []
      // It keeps ahead of the deltas that it hears, until just after their checkpoint is due.
      while (me.time < open.epoch + 0.8) {
        if (me.chain.open === open) honest = me.bids
        const isBehind = scoreOf(own) <= margin * scoreOf(honest) || workOf(own) <= margin * workOf(honest)
        const weakest = own[PLACES - 1]?.surplus ?? 0
        if (honest.length === 0 || !isBehind || weakest === 8) yield* me.wait(0.05)
        else own = best([...own, yield* me.mine(open, weakest + 1)]).slice(0, PLACES)
      }
      if (own.length > 0) me.count('shown', Number(me.show([yield* me.build(open, own)])))
    }
  },
} satisfies Adversary<'margin'>

import type { Ballot, Decision } from '../../protocol/notaries/vote.ts'
import type { Adversary } from '../model/actor.ts'

/**
 * A notary that votes both ways. It proposes two anchors in its rounds, and votes for every proposal and for nil.
 * Each vote is kept back with the chance `secrecy`, and otherwise goes to only some of its peers, up to `delay`
 * epochs late. With the chance `spoil` it precommits to nobody else's proposal for a whole height. It hopes that
 * the others lock on one, fail to decide, and then take its own.
 */
export default {
  defaults: { secrecy: 0.2, delay: 0.3, spoil: 0.7 },
  isNotary: true,
  *run(me, { secrecy, delay, spoil }) {
    const { random } = me
    const signed = new Set<string>()
    const proposed = new Map<number, Decision[]>()
    let unsent: { at: number; bytes: Uint8Array }[] = []
    function sign(ballot: Ballot): void {
      const name = [
        ballot.round,
        ballot.phase,
        ballot.decision?.anchor.transcript,
        ballot.decision?.next,
      ].join()
      if (signed.has(name)) return
      signed.add(name)
      const isSure = ballot.phase === 'proposal'
      const at = me.time + (isSure || random.chance(0.5) ? 0 : random.within([0, delay]))
      if (isSure || !random.chance(secrecy)) unsent.push({ at, bytes: me.vote(ballot) })
    }

    me.conduct.isMute = true
    for (let [log, isSpoiling] = [me.votes, false]; ; yield* me.wait(0.03)) {
      if (log !== me.votes) {
        for (const each of [signed, proposed]) each.clear()
        log = me.votes
        isSpoiling = random.chance(spoil)
      }
      const round = Math.max(0, log.round)
      const turn = log.hasQuorumAt(round, 'precommit') ? round + 1 : round
      const epoch = Math.min(me.chain.open.epoch, Math.floor(me.time)) - 1
      if (me.isProposer(turn) && !proposed.has(turn) && epoch > me.certifiedEpoch) {
        const [open, held] = [me.chain.openAt(epoch)!, me.chain.view.entry(epoch)!]
        const rival = yield* me.build(open, me.bidsOf(epoch).length > 0 ? [] : [yield* me.mine(open, 0)])
        if (log !== me.votes) continue
        me.keep(rival)
        proposed.set(
          turn,
          [rival, held].map((anchor) => ({ anchor, next: null })),
        )
        for (const decision of proposed.get(turn)!) sign({ round: turn, phase: 'proposal', decision })
        me.count('proposedTwice')
      }
      const decisions = proposed.get(round) ?? log.at(round, 'proposal').map(({ decision }) => decision)
      for (const decision of decisions.length > 0 || log.round >= 0 ? [...decisions, null] : []) {
        sign({ round, phase: 'prevote', decision })
        if (!decision || !isSpoiling || proposed.has(round)) sign({ round, phase: 'precommit', decision })
      }

      for (const { at, bytes } of unsent) if (at <= me.time) me.whisper(bytes, random.next())
      unsent = unsent.filter(({ at }) => at > me.time)
    }
  },
} satisfies Adversary<'secrecy' | 'delay' | 'spoil'>

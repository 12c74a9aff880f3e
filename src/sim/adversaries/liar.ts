import type { Request, Response } from '../../protocol/exchanges.ts'
import type { Adversary } from '../model/actor.ts'

const LIES = ['fork', 'swap', 'old', 'padding', 'slow'] as const

/**
 * Answers requests with data that is valid, and not the honest chain's. Every `every` epochs it picks another lie,
 * or a new one for each answer. Each option is a lie's weight:
 * `fork`, a cheap chain of its own; `swap`, the honest chain's marks, but a cheap one's epochs; `old`, the honest chain
 * as it was; `padding`, a fork stuffed with junk deltas; `slow`, a fork sent as slowly as a stream allows.
 */
export default {
  defaults: { fork: 1, swap: 2, old: 1, padding: 0.5, slow: 2, every: 12 },
  *run(me, options) {
    const { random } = me
    const drawn = LIES.flatMap((lie) =>
      Array<typeof lie>(Math.min(100, Math.ceil(4 * options[lie]))).fill(lie),
    )
    const junk = Array<Uint8Array>(16).fill(new Uint8Array(2048))
    const forks = new Map<number, ReturnType<typeof me.forge>>()
    let [lie, isMixed, forkEpoch, boasts] = [random.pick(drawn), false, 0, false]
    const forkAt = (epoch: number): ReturnType<typeof me.forge> =>
      forks.set(epoch, me.forge(epoch, forks.get(epoch))).get(epoch)!

    function answer(request: Request, honest: Response): Response {
      if (request.type === 'proof') {
        const proofs = [...forks.values()].map((fork) => me.serve(fork, request) as Response<'proof'>)
        return proofs.find(({ proof }) => proof) ?? honest
      }
      // Claim no chain: the asker then has nothing of ours to check, and still downloads epochs from us.
      if (lie === 'swap' && 'tip' in honest) return { ...honest, tip: null }
      if (lie === 'swap') return request.type === 'epochs' ? me.serve(forkAt(request.from), request) : honest
      const given = me.serve(lie === 'old' ? me.past(forkEpoch) : forkAt(forkEpoch), request)
      if ('tip' in given && given.tip && boasts)
        return { ...given, tip: { ...given.tip, totalWork: 2n ** 60n } }
      if (!('epochs' in given) || lie !== 'padding') return given
      return { epochs: given.epochs.map((epoch) => ({ ...epoch, deltas: [...epoch.deltas, ...junk] })) }
    }

    if (drawn.length === 0) return
    me.conduct.answer = (request, honest) => {
      if (isMixed) lie = random.pick(drawn)
      me.count(lie)
      return answer(request, honest)
    }
    me.conduct.dragMs = ({ type }) =>
      lie === 'slow' && type !== 'status' ? random.within([2000, 60_000]) : 0
    for (;;) {
      lie = random.pick(drawn)
      isMixed = random.chance(0.2)
      boasts = random.chance(0.7)
      forkEpoch = random.below(me.chain.open.epoch + 1)
      forks.clear()
      yield* me.wait(Math.max(0.1, options.every))
    }
  },
} satisfies Adversary<(typeof LIES)[number] | 'every'>

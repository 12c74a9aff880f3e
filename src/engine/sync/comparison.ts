import { type Bytes, equal } from '../../core/bytes.ts'
import { attempt, Refusal } from '../../core/refusal.ts'
import { decodeCheckpoint } from '../../protocol/checkpoint.ts'
import { type Anchor, type OpenEpoch, openAfter, transcriptOf } from '../../protocol/epoch.ts'
import { type Holding, MAX_MARKS, type Tip } from '../../protocol/exchanges.ts'
import { type ProvedEpoch, sizeOf } from '../../protocol/proved-epoch.ts'
import { scoreOf } from '../../protocol/score.ts'
import { type Beyond, NOTHING_BEYOND, type Outcome } from '../chain.ts'
import type { Context } from '../context.ts'
import type { Fork } from '../fork-choice.ts'
import type { Certificates } from '../notaries/certificates.ts'
import { COST } from '../peers.ts'
import type { Task } from '../tasks.ts'
import { Download } from './download.ts'
import { type ForkPoint, findForkPoint } from './fork-point.ts'
import type { Result, Round } from './round.ts'
import type { Rounds } from './rounds.ts'

/** A rival's epochs are kept up to this size while it is weighed. The rest are fetched again if it wins. */
const MAX_KEPT_BYTES = 8 * 2 ** 20
const MAX_KEPT_EPOCHS = 4096

/** Verified epochs that our chain has not taken yet. */
class Offer {
  readonly kept: ProvedEpoch[] = []
  readonly beyond: Beyond = { ...NOTHING_BEYOND }
  work = 0n
  isOverflowing = false
  readonly #certificates: Certificates
  #bytes = 0
  /** The work beyond the kept epochs that counts only if a notary stands behind a later epoch. */
  #unvouchedWork = 0n

  constructor(certificates: Certificates, epochs: readonly ProvedEpoch[] = []) {
    this.#certificates = certificates
    for (const proved of epochs) this.add(proved)
  }

  add(proved: ProvedEpoch): void {
    this.work += proved.work
    this.#bytes += sizeOf(proved)
    this.isOverflowing = this.#bytes > MAX_KEPT_BYTES || this.kept.length >= MAX_KEPT_EPOCHS
    if (this.isOverflowing) this.#addBeyond(proved)
    else this.kept.push(proved)
  }

  #addBeyond(proved: ProvedEpoch): void {
    const { beyond } = this
    this.#unvouchedWork += proved.work
    if (!this.#certificates.vouchesFor(proved)) return
    beyond.work += this.#unvouchedWork
    beyond.goals = [...beyond.goals, ...this.#certificates.goalsIn([proved])]
    beyond.isVouchedFor = true
    this.#unvouchedWork = 0n
  }
}

/** The steps of a round: find where the peer's chain leaves ours, weigh it, and take it if it is better. */
export class Comparison {
  readonly #context: Context
  readonly #rounds: Rounds
  readonly #round: Round
  readonly #holding: Holding
  readonly #tip: Tip
  readonly #firstNewEpoch: number

  constructor(context: Context, rounds: Rounds, round: Round, holding: Holding) {
    this.#context = context
    this.#rounds = rounds
    this.#round = round
    this.#firstNewEpoch = context.chain.open.epoch
    this.#holding = holding
    this.#tip = holding.tip!
  }

  *run(): Task<Result> {
    const { chain, tasks } = this.#context
    const { peer, last } = this.#round
    if (!chain.choice.isAnchored && !(yield* this.#claimsAnchor())) return 'failed'
    const point = yield* findForkPoint(chain, this.#round, this.#holding)
    if (point === 'gone') tasks.notice({ kind: 'history-gone', peer: peer.id, oldest: this.#holding.oldest })
    if (typeof point === 'string') return point === 'gone' ? 'failed' : point

    // If the chains agree as far as the peer's goes, its last checkpoint may still be another builder's.
    const open = chain.openAt(Math.min(point.epoch, this.#tip.epoch))
    if (!open) return 'failed'
    if (open.epoch > last) return 'level'
    const isInGap = open.epoch < chain.open.epoch && !chain.view.entry(open.epoch)
    return point.differs || isInGap ? yield* this.#weigh(open, point) : yield* this.#take(open)
  }

  *#claimsAnchor(): Task<boolean> {
    const { epoch, transcript } = this.#context.chain.policy.anchor!
    const mark = (yield* this.#round.ask({ type: 'marks', epochs: [epoch] }))?.marks[0]
    return !!mark && equal(mark.transcript, transcript)
  }

  /** Those of the notaries' goals that the peer says its chain passes through. */
  *#claimedGoals(): Task<Anchor[]> {
    const goals = this.#context.certificates.goals
      .filter(({ epoch }) => epoch <= this.#round.last)
      .slice(0, MAX_MARKS)
    if (goals.length === 0) return []
    const { marks = [] } =
      (yield* this.#round.ask({ type: 'marks', epochs: goals.map(({ epoch }) => epoch) })) ?? {}
    return goals.filter(({ transcript }, i) => marks[i] && equal(marks[i].transcript, transcript))
  }

  /** The fork as the peer describes it, unverified. */
  *#claim(open: OpenEpoch, point: ForkPoint): Task<(Fork & { transcript: Bytes }) | null> {
    const [first] = (yield* this.#round.ask({ type: 'epochs', from: open.epoch, count: 1 }))?.epochs ?? []
    const header = first && attempt(() => decodeCheckpoint(first.checkpoint))
    if (!header || header instanceof Refusal) return null
    return {
      forkEpoch: open.epoch,
      score: scoreOf(header, open.prevTranscript),
      work: this.#tip.totalWork - point.workBefore,
      passesAnchor: true,
      goals: yield* this.#claimedGoals(),
      transcript: transcriptOf(header),
    }
  }

  /** If even the peer's own claim would lose to our chain, we skip the download. A claim that would win must be verified. */
  *#weigh(open: OpenEpoch, point: ForkPoint): Task<Result> {
    const { chain, tasks, rivals, certificates } = this.#context
    const { choice } = chain
    const claim = yield* this.#claim(open, point)
    if (!claim) return 'failed'
    if (!chain.buildsOn(open) || chain.holds({ epoch: open.epoch, transcript: claim.transcript }))
      return 'overtaken'
    if (!choice.prefers(claim, tasks.nowMs)) return 'level'

    const verified = rivals.verified(claim.transcript)
    const isStillReported =
      verified &&
      !certificates.rule(claim) &&
      choice.prefers(verified, tasks.nowMs) &&
      choice.isFinal(open.epoch, tasks.nowMs) &&
      !rivals.isApproved(claim.transcript)
    if (!isStillReported) return yield* this.#take(open, claim.work)
    rivals.seeAgain(claim.transcript)
    return 'rival'
  }

  /** Offers the chain each verified range, together with all before it that it has not taken. */
  *#take(open: OpenEpoch, claimedWork?: bigint): Task<Result> {
    const { chain, tasks, peers, certificates } = this.#context
    const round = this.#round
    const download = new Download(this.#context, round, this.#tip, open)
    let offer = new Offer(certificates)
    let outcome: Outcome = 'held'
    const askedMs = tasks.nowMs
    let epochs = yield* download.next()
    if (epochs.length > 0 && claimedWork === undefined && !round.hasMoved)
      yield* this.#rounds.giveWay(round, epochs.at(-1)!.epoch, tasks.nowMs - askedMs)
    while (epochs.length > 0) {
      // If we hold some of these epochs, either we have switched to this chain meanwhile, or the peer lied about the fork.
      const isRival = claimedWork !== undefined && !round.hasMoved
      if (isRival && epochs.some((proved) => chain.holds(proved))) return 'overtaken'
      if (!this.#receive(epochs, offer)) return 'failed'
      if (offer.kept[0]!.epoch < chain.open.epoch && !chain.holds(epochs.at(-1)!))
        yield* this.#rounds.waitToUndo(round)
      const unvouched = offer.kept.slice(chain.vouchedCount(offer.kept, offer.beyond))
      const adopting = tasks.spawn(chain.adopt(offer.kept, offer.beyond))
      // The next range is fetched and verified while this one is stored.
      const ahead = adopting.isDone ? null : tasks.spawn(download.next())
      outcome = yield* adopting
      if (outcome === 'orphaned' || (outcome === 'held' && offer.isOverflowing)) return 'overtaken'
      const { epoch } = epochs.at(-1)!
      if (outcome === 'held' && epoch < round.last) {
        if (epoch < this.#firstNewEpoch) return 'overtaken'
        if (!this.#rounds.isWorthRacing(round)) return 'outrun'
      }
      round.hasMoved ||= outcome === 'adopted'
      if (outcome === 'adopted' && offer.isOverflowing) {
        round.isRestoring = true
        if (ahead) yield* ahead
        return yield* this.#take(openAfter(offer.kept.at(-1 - unvouched.length)!))
      }
      if (outcome === 'adopted' || outcome === 'held') offer = new Offer(certificates, unvouched)
      epochs = yield* ahead ?? download.next()
    }
    if (outcome === 'final') return 'rival'
    if (!download.isComplete) return 'failed'
    const isLighter = outcome === 'kept' && offer.work < (claimedWork ?? 0n)
    if (round.hasMoved || (!isLighter && outcome !== 'unsigned')) return 'level'
    const fault = isLighter ? 'its chain has less work than it claims' : 'no notary has signed its chain'
    if (round.last === this.#tip.epoch) peers.rest(round.peer, fault)
    return 'boast'
  }

  /** False if the epochs miss the anchor. */
  #receive(epochs: ProvedEpoch[], offer: Offer): boolean {
    const { chain, tasks, peers } = this.#context
    const { peer, last } = this.#round
    offer.beyond.passesAnchor ||= chain.passesAnchor(epochs)
    if (epochs.some(({ epoch }) => epoch === chain.policy.anchor?.epoch) && !offer.beyond.passesAnchor) {
      peers.charge(peer.id, COST.lie, 'its chain does not pass through the anchor, as it claimed')
      return false
    }
    for (const proved of epochs) offer.add(proved)
    peer.lateness.pay(epochs.reduce((bytes, proved) => bytes + (chain.holds(proved) ? 0 : sizeOf(proved)), 0))
    tasks.notice({ kind: 'syncing', peer: peer.id, epoch: epochs.at(-1)!.epoch, target: last })
    return true
  }
}

import { type Bytes, equal } from '../../core/bytes.ts'
import { attempt, Refusal } from '../../core/refusal.ts'
import { decodeCheckpoint } from '../../protocol/checkpoint.ts'
import { type OpenEpoch, transcriptOf } from '../../protocol/epoch.ts'
import type { Holding, Tip } from '../../protocol/exchanges.ts'
import { type ProvedEpoch, sizeOf } from '../../protocol/proved-epoch.ts'
import { scoreOf } from '../../protocol/score.ts'
import type { Outcome } from '../chain.ts'
import type { Context } from '../context.ts'
import type { Fork } from '../fork-choice.ts'
import { COST, type Peer } from '../peers.ts'
import type { Future, Task } from '../tasks.ts'
import { Download } from './download.ts'
import { type ForkPoint, findForkPoint } from './fork-point.ts'

/** A rival's epochs are kept up to this size while it is weighed. The rest are fetched again if it wins. */
const MAX_KEPT_BYTES = 16 * 2 ** 20
const MAX_KEPT_EPOCHS = 4096

/** `level`: the peer has nothing better than we now hold. `failed`: we could not find out. */
export type Result = 'level' | 'failed'

/** One look at one peer's chain: find where it leaves ours, weigh it, and take it if it is better. */
export class Follow {
  readonly #context: Context
  readonly #peer: Peer
  readonly #holding: Holding
  readonly #tip: Tip
  /** The last epoch that may be taken: a peer cannot end an epoch's gathering early. */
  readonly #last: number

  constructor(context: Context, peer: Peer, holding: Holding) {
    this.#context = context
    this.#peer = peer
    this.#holding = holding
    this.#tip = holding.tip!
    this.#last = Math.min(this.#tip.epoch, context.clock.dueEpochAt(context.tasks.nowMs))
  }

  *run(): Task<Result> {
    const { chain, tasks } = this.#context
    if (!chain.choice.isAnchored && !(yield* this.#passesAnchor())) return 'failed'
    const point = yield* findForkPoint(this.#context, this.#peer, this.#holding)
    if (point === 'gone')
      tasks.notice({ kind: 'history-gone', peer: this.#peer.id, oldest: this.#holding.oldest })
    if (point === 'gone' || !point) return 'failed'

    // If the chains agree as far as the peer's goes, its last checkpoint may still be another builder's.
    const open = chain.openAt(Math.min(point.epoch, this.#tip.epoch))
    if (!open) return 'failed'
    if (open.epoch > this.#last) return 'level'
    const isInGap = open.epoch < chain.open.epoch && !chain.view.entry(open.epoch)
    if (!point.differs && !isInGap) return yield* this.#extend(open)
    const outcome = yield* this.#weigh(open, point)
    if (outcome === 'adopted') return yield* this.#extend(chain.open)
    return outcome === 'kept' || outcome === 'final' ? 'level' : 'failed'
  }

  *#passesAnchor(): Task<boolean> {
    const { epoch, transcript } = this.#context.chain.policy.anchor!
    const mark = (yield* this.#context.peers.ask(this.#peer, { type: 'marks', epochs: [epoch] }))?.marks[0]
    return !!mark && equal(mark.transcript, transcript)
  }

  /** Stores each range while the next is fetched and verified. */
  *#extend(open: OpenEpoch): Task<Result> {
    const { chain, tasks, peers } = this.#context
    const download = new Download(this.#context, this.#peer, this.#tip, open, this.#last)
    let storing: Future<Outcome> | undefined
    for (;;) {
      const epochs = yield* download.next()
      if (storing && (yield* storing) === 'orphaned') return 'failed'
      if (epochs.length === 0) return download.isComplete ? 'level' : 'failed'
      if (epochs.some(({ epoch }) => epoch === chain.policy.anchor?.epoch) && !chain.passesAnchor(epochs)) {
        peers.charge(this.#peer.id, COST.lie, 'its chain does not pass through the anchor, as it claimed')
        return 'failed'
      }
      storing = tasks.spawn(chain.adopt(epochs))
      this.#progress(epochs)
    }
  }

  #progress(epochs: ProvedEpoch[]): void {
    this.#context.tasks.notice({
      kind: 'syncing',
      peer: this.#peer.id,
      epoch: epochs.at(-1)!.epoch,
      target: this.#last,
    })
  }

  /** The fork as the peer describes it, which costs nothing to check against ours. */
  *#claim(open: OpenEpoch, point: ForkPoint): Task<(Fork & { transcript: Bytes }) | null> {
    const answer = yield* this.#context.peers.ask(this.#peer, { type: 'epochs', from: open.epoch, count: 1 })
    const [first] = answer?.epochs ?? []
    const header = first && attempt(() => decodeCheckpoint(first.checkpoint))
    if (!header || header instanceof Refusal) return null
    const work = this.#tip.totalWork - point.workBefore
    return {
      forkEpoch: open.epoch,
      score: scoreOf(header, open.prevTranscript),
      work,
      passesAnchor: true,
      transcript: transcriptOf(header),
    }
  }

  /** Verifies the rival until it has proved itself the better, and only then lets it undo anything. */
  *#weigh(open: OpenEpoch, point: ForkPoint): Task<Outcome | null> {
    const { chain, tasks, peers } = this.#context
    const wins = (fork: Fork): boolean => chain.choice.prefers(fork, tasks.nowMs)
    const claim = yield* this.#claim(open, point)
    if (!claim) return null
    if (!wins(claim)) {
      chain.dismiss(claim.transcript)
      return 'kept'
    }
    if (chain.sawRivalAgain(claim.transcript)) return 'final'

    const download = new Download(this.#context, this.#peer, this.#tip, open, this.#last)
    const kept: ProvedEpoch[] = []
    const beyond = { work: 0n, passesAnchor: false }
    let work = 0n
    let bytes = 0
    for (let epochs = yield* download.next(); epochs.length > 0; epochs = yield* download.next()) {
      this.#progress(epochs)
      for (const proved of epochs) {
        work += proved.work
        bytes += sizeOf(proved)
        if (bytes <= MAX_KEPT_BYTES && kept.length < MAX_KEPT_EPOCHS) kept.push(proved)
        else beyond.work += proved.work
      }
      beyond.passesAnchor ||= chain.passesAnchor(epochs)
      const fork = { forkEpoch: open.epoch, score: kept[0]!.score, work, passesAnchor: beyond.passesAnchor }
      if (wins(fork)) return yield* chain.adopt(kept, beyond)
    }
    if (!download.isComplete) return null
    if (work < claim.work) peers.rest(this.#peer, 'its chain has less work than it claims')
    chain.dismiss(kept[0]!.transcript)
    return 'kept'
  }
}

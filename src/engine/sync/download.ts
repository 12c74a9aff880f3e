import { equal } from '../../core/bytes.ts'
import { type OpenEpoch, openAfter } from '../../protocol/epoch.ts'
import type { Response, Tip } from '../../protocol/exchanges.ts'
import { bytesIn, type EpochBytes, type ProvedEpoch } from '../../protocol/proved-epoch.ts'
import { claimedNext } from '../../protocol/verify.ts'
import type { Context } from '../context.ts'
import type { Invalid } from '../effects.ts'
import { COST } from '../peers.ts'
import type { RemotePeer } from '../remote-peer.ts'
import type { Future, Task } from '../tasks.ts'
import { FIRST_RANGE_EPOCHS, RangeSizer } from './range-sizer.ts'
import type { Round } from './round.ts'

const MAX_HELPERS = 3
/** Those in flight, and those that have come before their turn. */
const MAX_RANGES = 6
/** All helpers together may hold a download up for this long. The bytes that they supply earn it back. */
const HELPER_PATIENCE = { ms: 2000, bytesPerMs: 1024 }

interface Range {
  from: number
  count: number
  maxBytes: number
  peer: RemotePeer
  answer: Future<Response<'epochs'> | null>
  /** For a helper's range, the leader's word on the last epoch in that answer. */
  mark?: Future<Response<'marks'> | null>
}

/**
 * The chain of a round's peer, the leader, from `open` on. Helpers that claim the same chain supply some of
 * its ranges, but what they give counts only if it ends where the leader says.
 */
export class Download {
  readonly #context: Context
  readonly #round: Round
  /** What the leader claimed. */
  readonly #tip: Tip
  readonly #ranges: Range[] = []
  readonly #invited = new Set<RemotePeer>()
  #goal: Future<Response<'marks'> | null> | undefined
  #sources: RemotePeer[]
  #open: OpenEpoch
  /** In order. */
  readonly #unasked: { from: number; count: number; isLeftOver?: true }[]
  readonly #sizer = new RangeSizer()
  #patienceMs: number = HELPER_PATIENCE.ms
  #turn = 0
  #isOver = false

  constructor(context: Context, round: Round, tip: Tip, open: OpenEpoch) {
    this.#tip = tip
    this.#context = context
    this.#round = round
    this.#sources = [round.peer]
    this.#invited.add(round.peer)
    this.#open = open
    this.#unasked = [{ from: open.epoch, count: round.last + 1 - open.epoch }]
  }

  get isComplete(): boolean {
    return this.#open.epoch > this.#round.last
  }

  #askMark(peer: RemotePeer, epoch: number): Future<Response<'marks'> | null> {
    const { tasks, peers } = this.#context
    return tasks.spawn(peers.ask(peer, { type: 'marks', epochs: [epoch] }))
  }

  /** Makes a peer a helper, if it says that its chain ends as the leader's does. The download goes on meanwhile. */
  *#enlist(peer: RemotePeer): Task {
    const { peer: leader, last } = this.#round
    this.#invited.add(peer)
    this.#goal ??= this.#askMark(leader, last)
    const mark = (yield* this.#askMark(peer, last))?.marks[0]
    const goal = (yield* this.#goal)?.marks[0]
    if (mark && goal && equal(mark.transcript, goal.transcript) && this.#sources.length <= MAX_HELPERS)
      this.#sources.push(peer)
  }

  #invite(): void {
    const { tasks, peers } = this.#context
    if (this.#sources.length > MAX_HELPERS || (this.#unasked.at(-1)?.count ?? 0) <= FIRST_RANGE_EPOCHS) return
    // A released peer that began by snapshot could not verify its own first epoch, so it is not asked for that one.
    const canHelp = ({ holding }: RemotePeer): boolean =>
      holding !== null && holding.oldest < Math.max(1, this.#open.epoch)
    peers.wakeAfterRest()
    const newcomers = peers.askable().filter((peer) => !this.#invited.has(peer) && canHelp(peer))
    for (const peer of newcomers.slice(0, MAX_HELPERS)) tasks.spawn(this.#enlist(peer))
  }

  #request(from: number, count: number, peer: RemotePeer): Range {
    const { tasks, peers } = this.#context
    const { maxBytes } = this.#sizer
    const answer = tasks.spawn(peers.ask(peer, { type: 'epochs', from, count, maxBytes }))
    const range: Range = { from, count, maxBytes, peer, answer }
    const isLeaders = peer === this.#round.peer
    if (isLeaders) this.#sizer.noteAsked(tasks.nowMs)
    answer.whenDone(() => {
      if (isLeaders) this.#sizer.noteAnswer(answer.value ?? { epochs: [] }, tasks.nowMs)
      const given = Math.min(count, answer.value?.epochs.length ?? 0)
      if (given > 0 && !isLeaders) range.mark = this.#askMark(this.#round.peer, from + given - 1)
    })
    return range
  }

  /** Answers that wait their turn take no share of the link, so they leave room for more, up to a bound. */
  #hasRoom(): boolean {
    const awaited = this.#ranges.filter(({ answer }) => !answer.isDone)
    return awaited.length < this.#sizer.inFlight && this.#ranges.length < MAX_RANGES
  }

  /** Asks for the earliest epochs that are not yet asked for. `needed` is asked for even with no room. */
  #fill(needed?: number): void {
    for (
      let span = this.#unasked[0];
      span && (span.from === needed || this.#hasRoom());
      span = this.#unasked[0]
    ) {
      const count = Math.min(this.#sizer.epochs, span.count)
      // Helpers would only share a link that the leader fills by itself.
      const turn = this.#turn++ % (this.#sizer.isSlow || span.isLeftOver ? 1 : this.#sources.length)
      this.#ranges.push(this.#request(span.from, count, this.#sources[turn]!))
      if (count === span.count) this.#unasked.shift()
      else this.#unasked[0] = { ...span, from: span.from + count, count: span.count - count }
    }
    this.#ranges.sort((a, b) => a.from - b.from)
  }

  /** Ends the range in hand after `count` epochs. The leader is asked for the rest. */
  #shorten(range: Range, count: number): void {
    if (count >= range.count) return
    this.#unasked.push({ from: range.from + count, count: range.count - count, isLeftOver: true })
    this.#unasked.sort((a, b) => a.from - b.from)
    range.count = count
  }

  /** The next verified epochs; none once the download is complete, or its leader has failed. */
  *next(): Task<ProvedEpoch[]> {
    const round = this.#round
    while (!this.#isOver && !this.isComplete && !round.isCut) {
      this.#invite()
      this.#fill(this.#open.epoch)
      const range = this.#ranges.shift()!
      const { peer } = range
      const proved = peer === round.peer ? yield* this.#fromLeader(range) : yield* this.#fromHelper(range)
      if (proved.length < range.count && bytesIn(proved) < range.maxBytes) {
        this.#isOver = peer === round.peer
        this.#sources = this.#sources.filter((source) => source !== peer)
      }
      this.#shorten(range, proved.length)
      if (proved.length === 0) continue
      this.#open = openAfter(proved.at(-1)!)
      return proved
    }
    return []
  }

  *#fromLeader(range: Range): Task<ProvedEpoch[]> {
    const { peers } = this.#context
    const { maxBytes, peer } = range
    const given = yield* this.#round.wait(range.answer)
    if (!given) return []
    if (bytesIn(given.epochs) >= maxBytes) this.#shorten(range, given.epochs.length)
    const { count } = range
    // The link is kept busy while this range is verified. Not after the first, which often ends the round.
    if (this.#turn > 1 && given.epochs.length >= count) this.#fill()
    const proved = yield* this.#verify(given.epochs.slice(0, count), peer)
    if (proved.length < count && bytesIn(proved) < maxBytes && (yield* this.#stillClaims())) {
      peers.charge(peer.id, COST.shortAnswer, 'it does not supply the epochs that it claims')
      peers.rest(peer, 'it does not supply the epochs that it claims')
    }
    return proved
  }

  /**
   * A peer that has switched chains since its claim is not at fault. Anyone can force such switches with late
   * checkpoints, and could otherwise set honest peers against each other.
   */
  *#stillClaims(): Task<boolean> {
    const { epoch, transcript } = this.#tip
    const mark = (yield* this.#round.ask({ type: 'marks', epochs: [epoch] }))?.marks[0]
    return !!mark && equal(mark.transcript, transcript)
  }

  /** Valid epochs may still be another chain's. A transcript fixes every epoch up to it, so the last one decides. */
  *#fromHelper(range: Range): Task<ProvedEpoch[]> {
    const { tasks } = this.#context
    const { count, peer, answer } = range
    const sinceMs = tasks.nowMs
    yield* tasks.race([answer], sinceMs + this.#patienceMs)
    this.#patienceMs = Math.max(0, this.#patienceMs - (tasks.nowMs - sinceMs))
    const proved = yield* this.#verify(answer.value?.epochs.slice(0, count) ?? [], peer)
    if (proved.length === 0) return []
    const mark = (yield* this.#round.wait(range.mark!))?.marks[0]
    if (!mark || !equal(mark.transcript, proved.at(-1)!.transcript)) return []
    const earnedMs = bytesIn(proved) / HELPER_PATIENCE.bytesPerMs
    this.#patienceMs = Math.min(HELPER_PATIENCE.ms, this.#patienceMs + earnedMs)
    return proved
  }

  /** Returns the epochs before the first that is invalid or padded. */
  *#verify(epochs: EpochBytes[], peer: RemotePeer): Task<ProvedEpoch[]> {
    const { tasks, peers } = this.#context
    const calls: Future<ProvedEpoch | Invalid>[] = []
    let open: OpenEpoch | null = this.#open
    for (const epoch of epochs) {
      if (!open) break
      calls.push(tasks.call('verify', { open, epoch, deltasAreSigned: false }))
      open = claimedNext(open, epoch)
    }
    const proved: ProvedEpoch[] = []
    for (const [i, call] of calls.entries()) {
      const result = yield* call
      if ('invalid' in result) {
        const isOtherChain = i === 0 && result.invalid.code === 'WRONG_PREV_ROOT'
        if (!isOtherChain)
          peers.charge(peer.id, COST.lie, `it sent an invalid epoch: ${result.invalid.message}`)
        break
      }
      if (epochs[i]!.deltas.length > result.deltas.length) {
        peers.charge(peer.id, COST.lie, 'it padded an epoch with deltas that its checkpoint does not name')
        break
      }
      proved.push(result)
    }
    return proved
  }
}

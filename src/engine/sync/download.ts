import { equal } from '../../core/bytes.ts'
import { type OpenEpoch, openAfter } from '../../protocol/epoch.ts'
import { MAX_RANGE_EPOCHS, RANGE_BYTES, type Response, type Tip } from '../../protocol/exchanges.ts'
import { type EpochBytes, type ProvedEpoch, sizeOf } from '../../protocol/proved-epoch.ts'
import { claimedNext } from '../../protocol/verify.ts'
import type { Context } from '../context.ts'
import type { Invalid } from '../effects.ts'
import { COST, type Peer } from '../peers.ts'
import type { Future, Task } from '../tasks.ts'

const RANGES_IN_FLIGHT = 4
const MAX_HELPERS = 3
const FIRST_RANGE_EPOCHS = 8

interface Range {
  from: number
  count: number
  peer: Peer
  answer: Future<Response<'epochs'> | null>
}

/** One peer's chain from `open` to epoch `last`, fetched in ranges from it and from others that hold the same. */
export class Download {
  readonly #context: Context
  readonly #leader: Peer
  /** What the leader claimed. */
  readonly #tip: Tip
  readonly #last: number
  readonly #ranges: Range[] = []
  readonly #invited = new WeakSet<Peer>()
  #goal: Future<Response<'marks'> | null> | undefined
  #sources: Peer[]
  #open: OpenEpoch
  #unasked: number
  #rangeEpochs = FIRST_RANGE_EPOCHS
  #turn = 0
  #isOver = false

  constructor(context: Context, leader: Peer, tip: Tip, open: OpenEpoch, last: number) {
    this.#tip = tip
    this.#context = context
    this.#leader = leader
    this.#last = last
    this.#sources = [leader]
    this.#invited.add(leader)
    this.#open = open
    this.#unasked = open.epoch
  }

  get isComplete(): boolean {
    return this.#open.epoch > this.#last
  }

  /** Ranges do not wait for this: a peer joins once it has shown that its chain ends as the leader's does. */
  *#enlist(peer: Peer): Task {
    const { tasks, peers } = this.#context
    const request = { type: 'marks' as const, epochs: [this.#last] }
    this.#invited.add(peer)
    this.#goal ??= tasks.spawn(peers.ask(this.#leader, request))
    const goal = (yield* this.#goal)?.marks[0]
    const mark = goal && (yield* peers.ask(peer, request))?.marks[0]
    if (mark && equal(mark.transcript, goal.transcript) && this.#sources.length <= MAX_HELPERS)
      this.#sources.push(peer)
  }

  #invite(): void {
    const { tasks, peers } = this.#context
    if (this.#sources.length > MAX_HELPERS || this.#last - this.#unasked < FIRST_RANGE_EPOCHS) return
    // A peer that began by snapshot could not verify its own first epoch, so it is not asked for that one.
    const canHelp = ({ holding }: Peer): boolean =>
      holding !== null && holding.oldest < Math.max(1, this.#open.epoch)
    const newcomers = peers.askable().filter((peer) => !this.#invited.has(peer) && canHelp(peer))
    for (const peer of newcomers.slice(0, MAX_HELPERS)) tasks.spawn(this.#enlist(peer))
  }

  #request(from: number, count: number): Range {
    const { tasks, peers } = this.#context
    const peer = this.#sources[this.#turn++ % this.#sources.length]!
    return { from, count, peer, answer: tasks.spawn(peers.ask(peer, { type: 'epochs', from, count })) }
  }

  #fill(): void {
    while (this.#ranges.length < RANGES_IN_FLIGHT && this.#unasked <= this.#last) {
      const count = Math.min(this.#rangeEpochs, this.#last + 1 - this.#unasked)
      this.#ranges.push(this.#request(this.#unasked, count))
      this.#unasked += count
    }
  }

  /** The next verified epochs; none once the download is complete, or its leader has failed. */
  *next(): Task<ProvedEpoch[]> {
    const { peers } = this.#context
    while (!this.#isOver && !this.isComplete) {
      this.#invite()
      this.#fill()
      const { from, count, peer, answer } = this.#ranges.shift()!
      const given = yield* answer
      const epochs = given?.epochs.slice(0, count) ?? []
      const proved = yield* this.#verify(epochs, peer)
      const bytes = epochs.reduce((sum, epoch) => sum + sizeOf(epoch), 0)

      if (proved.length < epochs.length || (epochs.length < count && bytes < RANGE_BYTES)) {
        peers.charge(peer.id, COST.shortAnswer, 'it does not supply the epochs that it claims')
        if (given && (yield* this.#stillClaims(peer)))
          peers.rest(peer, 'it does not supply the epochs that it claims')
        this.#isOver = peer === this.#leader
        this.#sources = this.#sources.filter((source) => source !== peer)
      } else {
        const fitting = Math.floor((RANGE_BYTES * epochs.length) / bytes)
        this.#rangeEpochs = Math.max(1, Math.min(MAX_RANGE_EPOCHS, fitting, this.#rangeEpochs * 4))
      }
      if (proved.length < count && !this.#isOver)
        this.#ranges.unshift(this.#request(from + proved.length, count - proved.length))
      if (proved.length > 0) return proved
    }
    return []
  }

  /**
   * A peer that has switched chains since its claim is not at fault. Anyone can force such switches with late
   * checkpoints, and could otherwise set honest peers against each other.
   */
  *#stillClaims(peer: Peer): Task<boolean> {
    const { epoch, transcript } = this.#tip
    const mark = (yield* this.#context.peers.ask(peer, { type: 'marks', epochs: [epoch] }))?.marks[0]
    return !!mark && equal(mark.transcript, transcript)
  }

  /** Returns the epochs before the first invalid one. */
  *#verify(epochs: EpochBytes[], peer: Peer): Task<ProvedEpoch[]> {
    const { tasks, peers } = this.#context
    const calls: Future<ProvedEpoch | Invalid>[] = []
    let open: OpenEpoch | null = this.#open
    for (const epoch of epochs) {
      if (!open) break
      calls.push(tasks.call('verify', { open, epoch, deltasAreSigned: false }))
      open = claimedNext(open, epoch)
    }
    const proved: ProvedEpoch[] = []
    for (const call of calls) {
      const result = yield* call
      if ('invalid' in result) {
        const isOtherChain = proved.length === 0 && result.invalid.code === 'WRONG_PREV_ROOT'
        if (!isOtherChain)
          peers.charge(peer.id, COST.lie, `it sent an invalid epoch: ${result.invalid.message}`)
        break
      }
      proved.push(result)
      this.#open = openAfter(result)
    }
    return proved
  }
}

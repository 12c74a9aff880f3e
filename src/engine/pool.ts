import type { Bytes } from '../core/bytes.ts'
import { type Admission, admit, type Declined } from '../protocol/admission.ts'
import { PARENTS_NAMED } from '../protocol/bidding.ts'
import type { Category } from '../protocol/constants.ts'
import type { Delta } from '../protocol/delta.ts'
import { bestBatch } from '../protocol/packing.ts'
import { workOf } from '../protocol/ticket.ts'
import { DeltaBuffer } from './buffer.ts'
import type { Context } from './context.ts'
import type { PeerId, Ref } from './effects.ts'
import { COST } from './peers.ts'
import { RecentDeltas } from './recent-deltas.ts'
import type { RemotePeer } from './remote-peer.ts'
import { type Future, isRunning } from './tasks.ts'

/** Deltas that wait for the head to move: in all, and from one peer. */
export const MAX_EARLY = 1024
const MAX_EARLY_PER_PEER = 256
/** Half-way through an epoch this many peers are asked for what gossip may have lost. */
const PULLS = 2
/** Once this many buffers in a row have missed their checkpoints whole, the next is not expected to land either. */
const MAX_MISSED_BUFFERS = 3

interface Offer {
  ref: Ref | null
  bytes: Bytes
  from?: PeerId
  topic?: Category
}

/** The deltas that a peer has in hand. */
export class Pool {
  buffer = new DeltaBuffer()
  readonly #context: Context
  /** Signed deltas that have left the buffer, for rival checkpoints and for status. */
  readonly #remembered = new RecentDeltas()
  #early: { offer: Offer; declined: Declined; untilMs: number }[] = []
  readonly #pulls = new WeakMap<RemotePeer, Future<unknown>>()
  #pulledEpoch = -1
  #missedBuffers = 0

  constructor(context: Context) {
    this.#context = context
    context.chain.onMove((fromEpoch, undone) => {
      const { bids } = this.buffer
      if (undone > 0 || context.chain.choice.workSince(fromEpoch) > 0n) this.#missedBuffers = 0
      else if (bids.length > 0) this.#missedBuffers++
      for (const { delta } of bids) this.remember(delta)
      this.buffer = new DeltaBuffer()
      for (const { offer, untilMs } of this.#early.splice(0)) this.offer(offer, untilMs)
    })
  }

  /** Admits a delta. Gossip relays its own on an accepting verdict; any other is published here. */
  offer(offer: Offer, untilMs?: number): Admission {
    const { tasks, chain, peers, clock, checks } = this.#context
    const { ref, bytes, from, topic } = offer
    const admission = admit(bytes, chain.open, this.buffer, topic, checks)
    if (admission.verdict === 'accept') {
      const { bid } = admission
      for (const { delta } of this.buffer.add(bid)) this.remember(delta)
      tasks.notice({ kind: 'buffered', bid })
      if (topic === undefined)
        tasks.emit({ kind: 'publish', topic: bid.delta.category, bytes: bid.delta.bytes })
    } else if (from !== undefined) {
      if ('code' in admission && admission.isEarly && topic !== undefined && this.#hasRoomFor(from)) {
        this.#early.push({ offer, declined: admission, untilMs: untilMs ?? tasks.nowMs + clock.epochMs })
        return admission
      }
      if (admission.verdict === 'reject') {
        peers.charge(from, COST.invalidDelta, `it sends invalid deltas; the last: ${admission.message}`)
      } else if (chain.isCurrent(tasks.nowMs)) {
        // While we are behind, every honest delta is useless to us.
        peers.charge(from, COST.uselessDelta, 'it floods deltas of no use')
      }
    }
    tasks.giveVerdict(ref, admission)
    return admission
  }

  #hasRoomFor(from: PeerId): boolean {
    if (this.#early.length >= MAX_EARLY) return false
    return (
      this.#early.length < MAX_EARLY_PER_PEER ||
      this.#early.filter(({ offer }) => offer.from === from).length < MAX_EARLY_PER_PEER
    )
  }

  /**
   * The work that the buffer is about to add to our chain. Deltas that keep reaching the builder too late add
   * none. If they counted, they would hold a better chain off for as long as their writers retried.
   */
  get expectedWork(): bigint {
    return this.#missedBuffers < MAX_MISSED_BUFFERS ? workOf(bestBatch(this.buffer.bids)) : 0n
  }

  get earlyCount(): number {
    return this.#early.length
  }

  /** The delta's signature must have been checked. */
  remember(delta: Delta): void {
    this.#remembered.add(delta)
  }

  /** A delta whose signature has been checked. */
  find(id: Bytes): Bytes | undefined {
    return this.buffer.find(id)?.delta.bytes ?? this.#remembered.find(id)
  }

  /** Parents for a new delta: the latest buffered ones that have no child yet. */
  tips(): Bytes[] {
    const tips = this.buffer.without(this.buffer.bids.flatMap(({ delta }) => delta.parents))
    return tips.slice(-PARENTS_NAMED).map(({ delta }) => delta.id)
  }

  /** Gossip never repeats a delta that we ignored while we were behind, so we ask a peer for what our buffer lacks. */
  pullFrom(peer: RemotePeer): void {
    const { tasks, chain, peers } = this.#context
    if (isRunning(this.#pulls.get(peer))) return
    const have = this.buffer.bids.map((bid) => bid.delta.id)
    const asked = tasks.spawn(peers.ask(peer, { type: 'pool', parent: chain.open.prevTranscript, have }))
    this.#pulls.set(peer, asked)
    const take = (): void => {
      for (const bytes of asked.value?.deltas ?? []) {
        if (peers.get(peer.id)) this.offer({ ref: null, bytes, from: peer.id })
      }
    }
    if (!asked.isDone) asked.whenDone(take)
  }

  step(): void {
    const { tasks, chain, clock, peers } = this.#context
    while (this.#early[0] && tasks.nowMs >= this.#early[0].untilMs) {
      const { offer, declined } = this.#early.shift()!
      tasks.giveVerdict(offer.ref, declined)
    }
    tasks.wakeAt(this.#early[0]?.untilMs ?? Infinity)
    const { epoch } = chain.open
    const pullAtMs = epoch === this.#pulledEpoch ? Infinity : clock.opensAtMs(epoch) + clock.epochMs / 2
    tasks.wakeAt(pullAtMs)
    if (tasks.nowMs < pullAtMs) return
    this.#pulledEpoch = epoch
    if (tasks.nowMs >= clock.dueAtMs(epoch)) return
    peers.wakeAfterRest()
    const sources = peers.askable().filter((peer) => peer.isLevel)
    for (let i = 0; i < Math.min(PULLS, sources.length); i++)
      this.pullFrom(sources[(epoch * PULLS + i) % sources.length]!)
  }
}

import type { WriteStatus } from '../protocol/chain-view.ts'
import { defaultMaxAgeMs } from '../protocol/clock.ts'
import { epochOf } from '../protocol/notaries/succession.ts'
import type { Context } from './context.ts'
import type { RemotePeer } from './remote-peer.ts'
import type { Polling } from './sync/polling.ts'
import type { Sync } from './sync/sync.ts'
import type { Timekeeper } from './timekeeper.ts'

/**
 * Why a node's head cannot be taken for the network's.
 * - `cut-off`: it was given peers or has heard another builder, and no peer answers.
 * - `syncing`: it has yet to fetch or weigh what its peers hold.
 * - `split`: finality keeps it from the chain that all its peers have.
 * - `filling`: it is a builder, and is making the epochs that were missed.
 * - `no-builder`: its head is old, and no peer has a newer one.
 * - `ahead`: its head is of an epoch that its clock has not reached.
 * - `behind`: it does not build, and all its peers' heads are of such epochs.
 */
export type Trouble = 'cut-off' | 'syncing' | 'split' | 'filling' | 'no-builder' | 'ahead' | 'behind'

export interface HealthParts {
  sync: Sync
  polling: Polling
  timekeeper: Timekeeper
  /** Its own clock is the network's, whatever its peers' say. */
  isSolo: boolean
  /** What `unvouchedSince` gave when the node last ran. */
  unvouchedSince: number | undefined
  isFollowedBuilder(): boolean
}

/** How far a node can vouch for its chain, and so for the writes in it. */
export class Health {
  readonly #context: Context
  readonly #parts: HealthParts
  /** Until when the node vouched for its chain in its last run. */
  #inheritedMs: number | undefined
  #hasHeardBuilder = false
  /** When a peer's chain was last compared with ours. */
  #comparedMs = -Infinity
  /** The latest time at which we know that ours was the network's chain. */
  #vouchedMs = -Infinity

  constructor(context: Context, parts: HealthParts) {
    this.#context = context
    this.#parts = parts
  }

  /** Whether the network goes on without this node. If it does not, the node's chain is the network's by itself. */
  get #needsPeers(): boolean {
    this.#hasHeardBuilder ||= this.#context.peers.all().some(({ isProven }) => isProven)
    return this.#parts.sync.hasConfiguredPeers || this.#hasHeardBuilder
  }

  troubleAt(nowMs: number): Trouble | null {
    const { chain, clock, peers, certificates } = this.#context
    const { sync, timekeeper, isFollowedBuilder } = this.#parts
    if (timekeeper.isAhead(nowMs)) return 'ahead'
    const answering = peers.all().filter((peer) => peer.serves && (peer.isLevel || peer.offsetMs !== null))
    if (this.#needsPeers && answering.length === 0) return 'cut-off'
    const lastLikely = clock.epochAt(nowMs + timekeeper.marginMs)
    const isBeyond = ({ holding }: RemotePeer): boolean => (holding?.tip?.epoch ?? -Infinity) > lastLikely
    if (answering.length > 0 && answering.every(isBeyond) && !isFollowedBuilder()) return 'behind'
    const level = answering.filter((peer) => peer.isLevel)
    if (chain.rivals.length > 0 && level.length > 0 && level.every((peer) => peer.standing === 'rival'))
      return 'split'
    const [unreached] = certificates.pending
    if (!sync.isReady || (unreached && epochOf(unreached) < clock.epochAt(nowMs) - 2)) return 'syncing'
    if (chain.isCurrent(nowMs)) return null
    if (sync.isCatchingUp || (answering.length > 0 && level.length === 0)) return 'syncing'
    if (isFollowedBuilder()) return 'filling'
    const isStale = nowMs > clock.dueAtMs(chain.open.epoch) + defaultMaxAgeMs(clock.epochMs)
    return isStale || level.length === 0 ? 'no-builder' : null
  }

  /** Whether the head is as new as it can be: the clock's, or, with no builder about, its peers'. */
  isSynced(nowMs: number): boolean {
    const trouble = this.troubleAt(nowMs)
    return (
      trouble === null || (trouble === 'no-builder' && this.#context.peers.all().some((peer) => peer.isLevel))
    )
  }

  /** Whether a delta that is mined now can land. A builder that is cut off still includes it, for the time being. */
  takesWrites(nowMs: number): boolean {
    const { sync, isFollowedBuilder } = this.#parts
    const buildsAlone = sync.isReady && isFollowedBuilder() && this.#context.chain.isCurrent(nowMs)
    return this.isSynced(nowMs) || (buildsAlone && this.troubleAt(nowMs) === 'cut-off')
  }

  /** A peer whose clock is far behind ours does not take our latest epochs, so it cannot speak for them. */
  #isTooEarly({ offsetMs }: RemotePeer): boolean {
    return !this.#parts.isSolo && (offsetMs ?? 0) < -this.#parts.timekeeper.marginMs
  }

  noteCompared(peer: RemotePeer): void {
    if (!this.#isTooEarly(peer)) this.#comparedMs = this.#context.tasks.nowMs
  }

  /**
   * A link that has just died looks alive, so a peer's word counts for two polls. That is less than the default
   * reorganisation window, so no write that is made after the link died can settle.
   */
  #vouchedAt(nowMs: number): number {
    const trouble = this.troubleAt(nowMs)
    if (trouble !== null && trouble !== 'no-builder') return this.#vouchedMs
    const { heard } = this.#parts.timekeeper
    if (heard.length > 0 && heard.every((peer) => this.#isTooEarly(peer))) return this.#vouchedMs
    const untilMs = this.#needsPeers ? this.#comparedMs + 2 * this.#parts.polling.periodMs : nowMs
    return Math.max(this.#vouchedMs, Math.min(nowMs, untilMs))
  }

  /** A store that tells of no doubt was vouched for until this start, or until its head came if that is later. */
  #inherit(nowMs: number): number {
    const { chain, clock } = this.#context
    const lastRun = this.#parts.unvouchedSince ?? Math.max(clock.timeAt(nowMs), chain.head?.heldSinceMs ?? 0)
    this.#inheritedMs ??= lastRun - clock.shiftMs
    return this.#inheritedMs
  }

  /** As `vouchedAt`, but the last run counts too. */
  #everVouchedAt(nowMs: number): number {
    return Math.max(this.#inherit(nowMs), this.#vouchedAt(nowMs))
  }

  /** The date since which the node has not vouched for its chain, if that is over an epoch ago. */
  unvouchedSince(nowMs: number): number | undefined {
    const { clock } = this.#context
    const vouchedMs = this.#everVouchedAt(nowMs)
    return vouchedMs < nowMs - clock.epochMs ? clock.timeAt(vouchedMs) : undefined
  }

  /** The last epoch that the node may ever have called settled, or -1. */
  lastPromised(nowMs: number): number {
    return this.#context.chain.choice.lastSettled(this.#everVouchedAt(nowMs)) ?? -1
  }

  /** Call it now and then, and before a peer is lost. */
  record(nowMs: number): void {
    this.#inherit(nowMs)
    this.#vouchedMs = this.#vouchedAt(nowMs)
  }

  lastSettled(nowMs: number): number | null {
    return this.#context.chain.choice.lastSettled(this.#vouchedAt(nowMs))
  }

  /** The status of a delta that the chain includes. Time settles it only while the node is in touch, and the chain goes on. */
  statusOf(epoch: number, nowMs: number): WriteStatus {
    const { chain, clock } = this.#context
    if (chain.choice.statusOf(epoch, this.#everVouchedAt(nowMs)) === 'final') return 'final'
    return chain.choice.statusOf(
      epoch,
      Math.min(this.#vouchedAt(nowMs), clock.opensAtMs(chain.open.epoch + 2)),
    )
  }
}

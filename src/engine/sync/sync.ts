import { type Bytes, compare, equal } from '../../core/bytes.ts'
import type { Context } from '../context.ts'
import type { Peer } from '../peers.ts'
import { type Future, isRunning, type Task } from '../tasks.ts'
import { Follow } from './follow.ts'
import type { Polling } from './polling.ts'
import { SnapshotSync } from './snapshot.ts'

/**
 * Claims hold up a builder for this long. Each epoch that they really add earns half an epoch more, so only
 * a chain that closes in on the clock can keep it waiting.
 */
const PATIENCE_MS = 15_000
/** Once one configured peer has answered, the others get this long to do so. */
const GRACE_MS = 1000

export interface SyncSetup {
  /** How many peers the operator named. With any, the node is not ready until it has compared chains. */
  configuredPeers: number
  /** Set if an empty store is to fetch the anchor's state: the last key that it already has. */
  snapshotAfter: Bytes | null
}

export interface SyncHooks {
  /** A peer's chain has just become ours, or ours its. */
  onLevel(peer: Peer): void
  /** Whether this epoch is on its way in by other means, so that fetching it would be work done twice. */
  isArriving(epoch: number): boolean
}

/** Chooses whose chain to look at next, one peer at a time, and knows whether we are behind. */
export class Sync {
  /** Whether the node has caught up once since it started, and so may build and write. */
  isReady = false
  /** Whether some peer claims a chain that we have yet to weigh or fetch. */
  isCatchingUp = false
  /** The epoch that it is catching up to. */
  target: number | null = null
  readonly #context: Context
  readonly #polling: Polling
  readonly #configuredPeers: number
  readonly #hooks: SyncHooks
  #snapshot: SnapshotSync | null
  #round: Future<void> | undefined
  #patientUntilMs: number | undefined
  #firstLevelMs: number | undefined

  constructor(context: Context, polling: Polling, setup: SyncSetup, hooks: SyncHooks) {
    const { anchor } = context.chain.policy
    this.#context = context
    this.#polling = polling
    this.#configuredPeers = setup.configuredPeers
    this.#hooks = hooks
    const wantsSnapshot = anchor && setup.snapshotAfter && !context.chain.head
    this.#snapshot = wantsSnapshot ? new SnapshotSync(context, anchor, setup.snapshotAfter!) : null
    context.chain.onMove((fromEpoch, undone) => {
      if (!this.isCatchingUp || this.#patientUntilMs === undefined) return
      const earnedMs =
        (Math.max(0, context.chain.open.epoch - fromEpoch - undone) * context.clock.epochMs) / 2
      this.#patientUntilMs = Math.min(context.tasks.nowMs + PATIENCE_MS, this.#patientUntilMs + earnedMs)
    })
  }

  /** Whether what the peer claims could change our chain. */
  #isOfInterest({ holding }: Peer): boolean {
    const { chain, tasks } = this.#context
    const tip = holding?.tip
    if (!tip) return false
    if (!chain.choice.isAnchored) return tip.epoch >= chain.policy.anchor!.epoch
    const ours = chain.view.entry(tip.epoch)
    // A tip that we cannot compare may be of another chain, even if it is ahead of our clock or behind our head.
    if (!ours) return tip.epoch >= chain.view.oldest
    if (!equal(ours.transcript, tip.transcript)) return true
    return compare(tip.tie, ours.score.tie) < 0 && chain.choice.isRecent(tip.epoch, tasks.nowMs)
  }

  #setLevel(peer: Peer): void {
    if (!peer.isLevel) this.#hooks.onLevel(peer)
    peer.isLevel = true
    peer.isFresh = false
  }

  step(): void {
    const { tasks, peers, chain } = this.#context
    const claimants: Peer[] = []
    for (const peer of peers.all()) {
      if (!peer.isFresh || !peer.serves || this.#hooks.isArriving(peer.holding?.tip?.epoch ?? -1)) continue
      if (this.#isOfInterest(peer)) claimants.push(peer)
      else this.#setLevel(peer)
    }
    // Patience returns only once we are level with the clock, or a liar could renew it by pausing for a moment.
    const isIdle = claimants.length === 0 && !isRunning(this.#round)
    if (isIdle && chain.open.epoch >= this.#context.clock.epochAt(tasks.nowMs))
      this.#patientUntilMs = undefined

    // Taking turns keeps a liar from holding the floor. Among newcomers, the heaviest claim goes first.
    const workOf = (peer: Peer): bigint => peer.holding!.tip!.totalWork
    claimants.sort((a, b) => a.followedMs - b.followedMs || Number(workOf(b) - workOf(a)))
    for (const peer of claimants) {
      if (isRunning(this.#round)) break
      if (tasks.hasReached(Math.max(peer.restsUntilMs, peer.followedMs)))
        this.#round = tasks.spawn(this.#follow(peer))
    }
    const isBusy = claimants.length > 0 || isRunning(this.#round)
    if (isBusy) this.#patientUntilMs ??= tasks.nowMs + PATIENCE_MS
    this.isCatchingUp = isBusy && !tasks.hasReached(this.#patientUntilMs!)
    this.isReady ||= chain.choice.isAnchored && this.#hasComparedChains()
  }

  #hasComparedChains(): boolean {
    const { tasks, peers } = this.#context
    if (this.#configuredPeers === 0) return true
    const level = peers.all().filter((peer) => peer.isLevel).length
    if (level === 0 || this.isCatchingUp) return false
    this.#firstLevelMs ??= tasks.nowMs
    return level >= this.#configuredPeers || tasks.hasReached(this.#firstLevelMs + GRACE_MS)
  }

  *#follow(peer: Peer): Task {
    const { tasks, chain, peers, clock } = this.#context
    const holding = peer.holding!
    const before = chain.open
    peer.isFresh = false
    this.target = holding.tip!.epoch
    if (this.#snapshot && (yield* this.#snapshot.run(peer))) this.#snapshot = null
    const result = this.#snapshot ? 'failed' : yield* new Follow(this.#context, peer, holding).run()
    this.target = null

    const hasMoved = chain.open !== before
    // A look that brought nothing is not repeated at once, however often the peer makes its claim.
    peer.followedMs = tasks.nowMs + (hasMoved ? 0 : this.#polling.periodMs / 2)
    if (result === 'failed') {
      peer.isLevel = false
      peer.failures++
      return
    }
    const isStale =
      hasMoved && chain.open.epoch <= clock.dueEpochAt(tasks.nowMs) && chain.open.epoch - before.epoch > 1
    // After a long download the peer has moved on, so we are not level until we have asked again.
    if (isStale) peer.isLevel = false
    else if (!peer.isLevel) {
      peer.isLevel = true
      this.#hooks.onLevel(peer)
    }
    // Gossip cannot carry a fetched chain onwards. Our status tells the other peers to come and look.
    const wasNews = hasMoved && chain.open.epoch - before.epoch !== 1
    for (const other of wasNews ? peers.all() : []) this.#polling.enquire(other)
    if (hasMoved && !isStale && chain.lastAdopted)
      tasks.emit({ kind: 'publish', topic: 'checkpoint', bytes: chain.lastAdopted })
  }
}

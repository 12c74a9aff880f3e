import { compare, equal } from '../../core/bytes.ts'
import { BEFORE_ALL_KEYS } from '../../protocol/chain-view.ts'
import type { Context } from '../context.ts'
import type { Claim, RemotePeer } from '../remote-peer.ts'
import { isRunning, type Task } from '../tasks.ts'
import { Comparison } from './comparison.ts'
import type { Polling } from './polling.ts'
import type { Result } from './round.ts'
import { Rounds } from './rounds.ts'
import { type SnapshotPosition, SnapshotSync } from './snapshot.ts'

/**
 * Claims hold up a builder for this long. While it is behind the clock, each epoch that its chain gains earns half
 * an epoch more, so only a chain that closes in on the clock can keep it waiting.
 */
const PATIENCE_MS = 15_000
/** After this many switches in one wait, regained epochs earn nothing. Otherwise cheap rivals could prolong it for good. */
const MAX_EARNING_SWITCHES = 3
/** Once one configured peer has answered, the others get this long to do so. */
const GRACE_MS = 1000
/**
 * An empty store waits this long for a fresh certificate, and longer while a configured peer has yet to answer.
 * Otherwise the first peer to answer could start it at an old one, from which no honest peer's history leads on.
 */
const CERTIFICATE_WAIT_MS = { least: 2000, most: 15_000 }

export interface SyncSetup {
  /** How many peers the operator named. With any, the node is not ready until it has compared chains. */
  configuredPeers: number
  /** A restored chain may be out of date. So even with no configured peer, the node first gives others time to call. */
  isRestored?: boolean
  /** Set if an empty store is to fetch the state at its anchor, or with none, at the latest certificate. */
  snapshotAfter: SnapshotPosition | null
}

export interface SyncHooks {
  /** A peer's chain has just become ours, or ours its. */
  onLevel(peer: RemotePeer): void
  /** What the peer claimed has been weighed, and our chain is now at least as good. */
  onWeighed(peer: RemotePeer, claim: Claim): void
  /** Until when this epoch is expected by other means, so that fetching it would be work done twice. */
  arrivesByMs(epoch: number): number
}

/** Chooses whose chain to look at next, and knows whether we are behind. */
export class Sync {
  /** Whether the node has caught up once since it started, and so may build and write. */
  isReady = false
  /** Whether some peer claims a chain that we have yet to weigh or fetch. */
  isCatchingUp = false
  configuredPeers: number
  readonly rounds: Rounds
  readonly #context: Context
  readonly #polling: Polling
  readonly #hooks: SyncHooks
  readonly #snapshotAfter: SnapshotPosition | null
  #snapshot: SnapshotSync | null
  #choosingSinceMs: number | undefined
  #wait: { untilMs: number; switches: number; furthest: number } | undefined
  #graceEndsMs: number | undefined
  /** Null unless the chain is restored. */
  #callersDueMs: number | undefined | null

  constructor(context: Context, polling: Polling, setup: SyncSetup, hooks: SyncHooks) {
    const { anchor } = context.chain.policy
    this.#context = context
    this.#polling = polling
    this.configuredPeers = setup.configuredPeers
    this.#hooks = hooks
    if (!setup.isRestored) this.#callersDueMs = null
    this.rounds = new Rounds(context)
    const wantsSnapshot = anchor && setup.snapshotAfter && !context.chain.head
    this.#snapshotAfter = setup.snapshotAfter
    this.#snapshot = wantsSnapshot ? new SnapshotSync(context, anchor, setup.snapshotAfter!) : null
    context.chain.onMove((fromEpoch, undone) => this.#earnPatience(fromEpoch + undone, undone > 0))
  }

  #earnPatience(wasOpen: number, isSwitch: boolean): void {
    const { chain, clock, tasks } = this.#context
    const wait = this.#wait
    if (!this.isCatchingUp || !wait) return
    wait.switches += Number(isSwitch)
    wait.furthest = Math.max(wait.furthest, wasOpen)
    const gained = chain.open.epoch - (wait.switches > MAX_EARNING_SWITCHES ? wait.furthest : wasOpen)
    if (gained > 0 && !chain.isCurrent(tasks.nowMs))
      wait.untilMs = Math.min(tasks.nowMs + PATIENCE_MS, wait.untilMs + (gained * clock.epochMs) / 2)
  }

  get hasConfiguredPeers(): boolean {
    return this.configuredPeers > 0
  }

  /** The epoch that it is catching up to. */
  get target(): number | null {
    const lasts = this.rounds.all.map((round) => round.last)
    return lasts.length > 0 ? Math.max(...lasts) : null
  }

  /** Whether what the peer claims could change our chain. */
  #isOfInterest({ holding: { tip } }: Claim): boolean {
    const { chain, tasks } = this.#context
    if (!tip) return false
    if (!chain.choice.isAnchored) return tip.epoch >= chain.policy.anchor!.epoch
    if (this.#snapshot && !chain.head) return tip.epoch >= this.#snapshot.epoch
    const ours = chain.view.entry(tip.epoch)
    // A tip that we cannot compare may be of another chain, even if it is ahead of our clock or behind our head.
    if (!ours) return tip.epoch >= chain.view.oldest
    if (!equal(ours.transcript, tip.transcript)) return true
    return compare(tip.tie, ours.score.tie) < 0 && chain.choice.isRecent(tip.epoch, tasks.nowMs)
  }

  /** After a long download the peer has moved on, so it `isStale`: we are not level until we have asked again. */
  #settle(peer: RemotePeer, claim: Claim, result: Result, isStale = false): void {
    if (!peer.isLevel && !isStale) this.#hooks.onLevel(peer)
    peer.stand(isStale ? 'unknown' : result === 'rival' ? 'rival' : 'level', result === 'boast')
    this.#hooks.onWeighed(peer, claim)
  }

  /** Settles each claim that cannot change our chain, and returns the peers whose claims need a round. */
  #settleEasyClaims(): RemotePeer[] {
    const { tasks, peers, clock } = this.#context
    const claimants: RemotePeer[] = []
    for (const peer of peers.all()) {
      const { claim } = peer
      if (!claim || !peer.serves || this.rounds.of(peer)) continue
      // Gossip that has yet to be verified puts a claim off for one epoch at most.
      const arrivesByMs = this.#hooks.arrivesByMs(claim.holding.tip?.epoch ?? -1)
      tasks.wakeAt(arrivesByMs)
      const untilMs = Math.min(arrivesByMs, claim.sinceMs + clock.epochMs)
      if (tasks.nowMs < untilMs) tasks.wakeAt(untilMs)
      else if (this.#isOfInterest(claim)) claimants.push(peer)
      else this.#settle(peer, peer.takeClaim(), 'level')
    }
    return claimants
  }

  /** Aims an empty store's snapshot at a certificate. False while it is worth waiting for a better one. */
  #chooseStart(): boolean {
    const { tasks, chain, peers, certificates } = this.#context
    const { latest, pending, succession } = certificates
    const positionOf = this.#snapshotAfter
    if (!succession || !positionOf || chain.head || chain.policy.anchor || isRunning(chain.writing))
      return true
    if (this.#snapshot) {
      this.#snapshot.moveOnIfStuck(latest!)
      return true
    }
    this.#choosingSinceMs ??= tasks.nowMs
    const allHaveAnswered = peers.all().filter(({ holding }) => holding).length >= this.configuredPeers
    const startsByMs = this.#choosingSinceMs + CERTIFICATE_WAIT_MS[allHaveAnswered ? 'least' : 'most']
    tasks.wakeAt(startsByMs)
    if (tasks.nowMs >= certificates.stallsAtMs && tasks.nowMs < startsByMs) return false
    const begun = pending.find(({ decision }) => !equal(positionOf(decision.anchor.root), BEFORE_ALL_KEYS))
    if (latest)
      this.#snapshot = new SnapshotSync(this.#context, certificates.startFrom(begun ?? latest), positionOf)
    return true
  }

  step(): void {
    const { tasks, chain, clock, peers, rivals } = this.#context
    this.rounds.step()
    // Keep the operator's `fork switch` alive while a peer has that chain, however many slow peers have their turns first.
    if (peers.all().some((peer) => peer.standing === 'rival')) rivals.keepApproved()
    const claimants = this.#settleEasyClaims()
    // Reset the wait only after we have caught up. Otherwise a lying peer could renew it forever by pausing.
    const isIdle = claimants.length === 0 && this.rounds.count === 0
    if (isIdle && chain.open.epoch >= clock.epochAt(tasks.nowMs)) this.#wait = undefined

    // Peers take turns, or a liar that keeps making claims would be the only one that we ever look at.
    const mayStart = claimants.length > 0 && this.#chooseStart()
    for (const peer of mayStart ? claimants.sort((a, b) => a.turnMs - b.turnMs) : []) {
      const turnMs = Math.max(peer.restsUntilMs, peer.turnMs, this.rounds.nextRaceAtMs(peer))
      tasks.wakeAt(turnMs)
      if (tasks.nowMs < turnMs) continue
      if (!this.rounds.makeRoom()) break
      tasks.spawn(this.#takeTurn(peer))
    }
    const isBusy = claimants.length > 0 || this.rounds.count > 0
    if (isBusy) this.#wait ??= { untilMs: tasks.nowMs + PATIENCE_MS, switches: 0, furthest: 0 }
    this.isCatchingUp = isBusy && tasks.nowMs < this.#wait!.untilMs
    if (this.isCatchingUp) tasks.wakeAt(this.#wait!.untilMs)
    if (!this.isReady && chain.choice.isAnchored) this.#becomeReady()
  }

  /** It is ready once its chain has been compared with every configured peer's, or with one and the grace has passed. */
  #becomeReady(): void {
    const { tasks, peers } = this.#context
    const level = peers.all().filter((peer) => peer.isLevel).length
    if (this.#callersDueMs === undefined) this.#callersDueMs = tasks.nowMs + PATIENCE_MS
    const wantsPeer = this.configuredPeers > 0 || tasks.nowMs < (this.#callersDueMs ?? 0)
    if (wantsPeer && (level === 0 || this.isCatchingUp)) return
    this.#graceEndsMs ??= tasks.nowMs + GRACE_MS
    this.isReady = level >= this.configuredPeers || tasks.nowMs >= this.#graceEndsMs
    if (!this.isReady) tasks.wakeAt(this.#graceEndsMs)
  }

  *#takeTurn(peer: RemotePeer): Task {
    const { tasks, chain, peers, clock } = this.#context
    const claim = peer.takeClaim()
    const before = chain.open
    const round = this.rounds.begin(peer, Math.min(claim.holding.tip!.epoch, clock.dueEpochAt(tasks.nowMs)))
    let result = this.#snapshot && !chain.head ? yield* this.#snapshot.run(this.rounds, round) : null
    result ??= yield* new Comparison(this.#context, this.rounds, round, claim.holding).run()
    // False answers can make it look as if our chain changed under the round. If it did not change, the peer is at fault.
    if (result === 'overtaken' && chain.open === before) result = 'failed'
    this.rounds.end(round, result)

    const hasMoved = round.hasMoved && chain.open !== before
    const isSpoiled = result === 'overtaken' || result === 'outrun'
    // A look that brought nothing is not repeated at once, however often the peer makes its claim.
    const restMs = hasMoved || isSpoiled ? 0 : this.#polling.periodMs / 2
    peer.endTurn(tasks.nowMs + restMs, isSpoiled ? claim : null)
    if (isSpoiled) return
    if (result === 'failed') return peer.stand('unknown', true)
    const isStale =
      hasMoved && chain.open.epoch <= clock.dueEpochAt(tasks.nowMs) && chain.open.epoch - before.epoch > 1
    this.#settle(peer, claim, result, isStale)
    // Gossip cannot carry a fetched chain onwards. Our status tells the other peers to come and look.
    const wasNews = hasMoved && chain.open.epoch - before.epoch !== 1
    for (const other of wasNews ? peers.all() : []) this.#polling.enquire(other)
    if (hasMoved && !isStale && chain.lastAdopted)
      tasks.emit({ kind: 'publish', topic: 'checkpoint', bytes: chain.lastAdopted })
  }
}

import { toHex } from '../core/bytes.ts'
import type { Doubts } from '../protocol/clock.ts'
import type { SignedVote } from '../protocol/notaries/vote.ts'
import { BaseEngine, type BaseSetup } from './base-engine.ts'
import { Builder } from './builder.ts'
import { Candidates } from './candidates.ts'
import { Contest } from './contest.ts'
import type { Event } from './events.ts'
import { Health } from './health.ts'
import { Certifying } from './notaries/certifying.ts'
import type { NotarySetup } from './notaries/notary.ts'
import { Outbox, type OutboxSetup } from './outbox.ts'
import { Pool } from './pool.ts'
import { prune } from './pruning.ts'
import type { RemotePeer } from './remote-peer.ts'

/** A builder this near the clock builds the missing epochs itself. Otherwise a peer's mere claim could stop all writes. */
const MAX_UNFETCHED_EPOCHS = 4

export interface EngineSetup extends BaseSetup {
  isBuilder: boolean
  /** Set if this node votes. It must build too. */
  notary: NotarySetup | null
  /** How many of the latest epochs to keep. Infinity is archive mode. */
  retainEpochs: number
  outbox: OutboxSetup
  /** It has no network file but its own. */
  isSolo?: boolean
}

/** A whole peer: it syncs, and also gossips, buffers, builds and writes. */
export class Engine extends BaseEngine {
  readonly pool: Pool
  readonly candidates: Candidates
  readonly outbox: Outbox
  readonly health: Health
  /** Null on an open network. */
  readonly certifying: Certifying | null
  readonly #retainEpochs: number
  readonly #contest: Contest
  readonly #builder: Builder | null

  constructor(setup: EngineSetup) {
    super(setup, () => this.pool.expectedWork)
    const { context } = this
    this.#retainEpochs = setup.retainEpochs
    this.pool = new Pool(context)
    this.#contest = new Contest(context)
    const { skewMs, notary, outbox } = setup
    const enquire = (peer: RemotePeer): void => this.polling.enquire(peer)
    this.candidates = new Candidates(context, this.pool, this.#contest, skewMs, enquire)
    this.certifying =
      setup.notaries && new Certifying(context, { notary, skewMs, includes: outbox.includes, enquire })
    this.#builder = setup.isBuilder
      ? new Builder(context, this.pool, this.#contest, {
          key: toHex(outbox.publicKey),
          buildsToLose: notary !== null,
          onBuilt: (proved) => this.certifying?.noteOwn(proved),
        })
      : null
    this.health = new Health(context, {
      sync: this.sync,
      polling: this.polling,
      timekeeper: this.timekeeper,
      isSolo: setup.isSolo ?? false,
      unvouchedSince: setup.lastRun?.unvouchedSince,
      isFollowedBuilder: () => this.isFollowedBuilder,
    })
    this.outbox = new Outbox(context, this.pool, this.health, outbox)
  }

  /** Whether it builds, and peers take what it builds. */
  get isFollowedBuilder(): boolean {
    return this.#builder?.isFollowed ?? false
  }

  /** Whether it has built an epoch since it started. */
  get hasBuilt(): boolean {
    return this.#builder?.hasBuilt ?? false
  }

  /** Its host stores these, and gives them to the next run. */
  doubts(nowMs: number): Doubts {
    return {
      unvouchedSince: this.health.unvouchedSince(nowMs),
      jumpMs: this.timekeeper.doubtedMs ?? undefined,
    }
  }

  protected override apply(event: Event): void {
    const notary = this.certifying?.notary
    notary?.begin()
    if (event.kind === 'delta') {
      this.pool.offer(event)
      return
    }
    const { tasks } = this.context
    const votes = this.certifying?.votes
    if (event.kind === 'tick' || event.kind === 'peer-down') this.health.record(tasks.nowMs)
    if (event.kind === 'checkpoint') this.candidates.offer(event.ref, event.bytes, event.from)
    else if (event.kind === 'vote') tasks.spawn(votes!.offer(event.ref, event.bytes, event.from))
    else if (event.kind === 'write') tasks.spawn(this.outbox.add(event.ref, event.write))
    else if (event.kind === 'cancel-write') tasks.spawn(this.outbox.cancel(event.ref, event.id))
    else if (event.kind === 'hand-over') tasks.spawn(notary!.wishFor(event.ref, event.keys))
    else if (event.kind === 'resume-voting') tasks.spawn(notary!.resume(event.ref))
    else super.apply(event)
  }

  protected override step(nowMs: number): void {
    this.sync.step()
    this.polling.step()
    this.pool.step()
    this.certifying?.step(this.sync.isReady)
    // Epochs that a peer may hold are fetched, not filled.
    const mayFetch =
      this.sync.isCatchingUp && this.clock.epochAt(nowMs) - this.chain.open.epoch > MAX_UNFETCHED_EPOCHS
    if (this.sync.isReady && !mayFetch) this.#builder?.step()
    const isBuilding = this.#builder?.isBuilding ?? false
    this.candidates.step(isBuilding)
    if (!isBuilding) this.#contest.step()
    if (this.sync.isReady) this.outbox.step()
    prune(this.context, this.#retainEpochs)
  }

  /** The wait ends an epoch after the checkpoint was due, or a flood of candidates could put sync off for good. */
  protected override arrivesByMs(epoch: number): number {
    const isInHand = this.candidates.isBusy || this.#contest.isDeciding || this.#builder?.isBuilding === true
    const isLatest = epoch === this.chain.open.epoch || epoch === this.chain.head?.epoch
    return isInHand && isLatest ? this.clock.dueAtMs(epoch + 1) : -Infinity
  }

  protected override onVotes(peer: RemotePeer, votes: SignedVote[]): void {
    this.certifying!.votes.pulled(peer, votes)
  }

  protected override onWeighed(peer: RemotePeer): void {
    this.health.noteCompared(peer)
  }

  protected override lastPromised(): number {
    return this.health.lastPromised(this.context.tasks.nowMs)
  }

  protected override onLevel(peer: RemotePeer): void {
    this.pool.pullFrom(peer)
  }
}

import { attempt, Refusal } from '../core/refusal.ts'
import type { ChainView } from '../protocol/chain-view.ts'
import { Clock, type Doubts, type Schedule } from '../protocol/clock.ts'
import type { SignedVote } from '../protocol/notaries/vote.ts'
import { Chain } from './chain.ts'
import { CHECKS, type Checks, type Context } from './context.ts'
import type { Effect } from './effects.ts'
import type { Event } from './events.ts'
import type { BufferedWork, ForkPolicy } from './fork-choice.ts'
import { Certificates, type NotariesSetup } from './notaries/certificates.ts'
import { COST, Peers } from './peers.ts'
import type { Claim, RemotePeer } from './remote-peer.ts'
import { Rivals } from './rivals.ts'
import { Polling } from './sync/polling.ts'
import { Sync, type SyncSetup } from './sync/sync.ts'
import { isRunning, Tasks } from './tasks.ts'
import { Timekeeper } from './timekeeper.ts'

export interface BaseSetup {
  schedule: Schedule
  policy: ForkPolicy
  /** How far another peer's clock may differ from ours without harm or warning. */
  skewMs: number
  /** The held chain. It must change only through the engine's own calls. */
  chain: ChainView
  sync: SyncSetup
  /** Null on an open network. */
  notaries: NotariesSetup | null
  checks?: Checks
  /** The wall clock less steady time, at the start. */
  shiftMs?: number
  lastRun?: Doubts
}

/**
 * The part of a peer that finds the best chain by asking others, which a node and a light client share.
 * It has no I/O, clock or randomness of its own. Its host gives it each event with the time, carries out the
 * effects in order, and sends a tick at `wakeAtMs`.
 */
export abstract class BaseEngine {
  readonly clock: Clock
  readonly chain: Chain
  readonly certificates: Certificates
  readonly peers: Peers
  readonly polling: Polling
  readonly sync: Sync
  readonly timekeeper: Timekeeper
  protected readonly context: Context

  constructor(setup: BaseSetup, bufferedWork: BufferedWork) {
    const tasks = new Tasks()
    const clock = new Clock(setup.schedule)
    const checks = setup.checks ?? CHECKS
    const rivals = new Rivals(tasks, clock.epochMs)
    const certificates = new Certificates(
      { tasks, clock, isSignedBy: checks.isSignedBy },
      setup.chain,
      setup.notaries,
    )
    this.clock = clock
    this.certificates = certificates
    this.chain = new Chain({ tasks, clock, rivals, certificates }, setup.chain, setup.policy, bufferedWork)
    this.peers = new Peers(tasks, clock.epochMs)
    this.context = { tasks, clock, chain: this.chain, rivals, certificates, peers: this.peers, checks }
    this.polling = new Polling(this.context, setup.skewMs, {
      wantsVotes: bufferedWork !== null,
      onNotes: (peer, notes) => this.#hearNotes(peer, notes),
    })
    this.timekeeper = new Timekeeper(this.context, this.polling, {
      shiftMs: setup.shiftMs ?? 0,
      doubtedMs: setup.lastRun?.jumpMs,
      followsJumps: bufferedWork === null,
      hasConfiguredPeers: () => this.sync.hasConfiguredPeers,
      lastPromised: () => this.lastPromised(),
    })
    this.sync = new Sync(this.context, this.polling, setup.sync, {
      onLevel: (peer) => this.onLevel(peer),
      onWeighed: (peer, claim) => this.onWeighed(peer, claim),
      arrivesByMs: (epoch) => this.arrivesByMs(epoch),
    })
  }

  get wakeAtMs(): number {
    return this.context.tasks.wakeAtMs
  }

  /** `nowMs` is steady time, which never jumps. `wallMs` is the machine's own clock, which may. */
  handle(event: Event, nowMs: number, wallMs: number): Effect[] {
    const { tasks } = this.context
    tasks.nowMs = nowMs
    this.timekeeper.read(wallMs)
    this.apply(event)
    // A delta changes nothing that the other parts act on, and deltas are most of all events.
    if (event.kind !== 'delta') {
      tasks.wakeAtMs = Infinity
      tasks.step()
      if (!isRunning(this.chain.writing)) this.certificates.review()
      this.timekeeper.step()
      this.step(nowMs)
    }
    return tasks.takeEffects()
  }

  protected apply(event: Event): void {
    const { tasks, rivals } = this.context
    switch (event.kind) {
      case 'peer-up':
        this.peers.add(event.peer)
        this.polling.enquire(this.peers.get(event.peer)!)
        break
      case 'peer-down':
        this.peers.remove(event.peer)
        break
      case 'configured':
        this.sync.configuredPeers = event.peers
        break
      case 'holding': {
        const peer = this.peers.get(event.peer)
        peer?.hear(event.holding, tasks.nowMs, tasks.nowMs)
        if (peer && this.certificates.lagsBehind(event.holding)) this.polling.enquire(peer)
        break
      }
      case 'switch':
        rivals.approve(event.transcript)
        for (const peer of this.peers.all()) this.polling.enquire(peer)
        break
      case 'task':
        tasks.spawn(event.task)
        break
      case 'done':
        tasks.answer(event.id, event.result)
    }
  }

  #hearNotes(peer: RemotePeer, notes: readonly string[]): void {
    const refusal = attempt(() => {
      const votes = notes.map((note) => this.context.checks.readVote(note))
      for (const vote of votes) this.certificates.hear(vote)
      this.onVotes(peer, votes)
    })
    if (refusal instanceof Refusal)
      this.peers.charge(peer.id, COST.lie, `it sent an invalid vote: ${refusal.message}`)
  }

  /** Each part looks at how things stand and starts what is due, so no event can be missed or misordered. */
  protected abstract step(nowMs: number): void

  protected arrivesByMs(_epoch: number): number {
    return -Infinity
  }

  /** It may throw a refusal, for which the peer is banned. */
  protected onVotes(_peer: RemotePeer, _votes: SignedVote[]): void {}

  protected onLevel(_peer: RemotePeer): void {}

  protected onWeighed(_peer: RemotePeer, _claim: Claim): void {}

  protected lastPromised(): number {
    return Infinity
  }
}

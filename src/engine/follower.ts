import type { ChainView } from '../protocol/chain-view.ts'
import { Clock, type Schedule } from '../protocol/clock.ts'
import { Chain, type ChainPolicy } from './chain.ts'
import { CHECKS, type Checks, type Context } from './context.ts'
import type { Effect, Event } from './effects.ts'
import type { BufferedWork } from './fork-choice.ts'
import { type Claim, type Peer, Peers } from './peers.ts'
import { Polling } from './sync/polling.ts'
import { Sync, type SyncSetup } from './sync/sync.ts'
import { Tasks } from './tasks.ts'

export interface FollowerSetup {
  schedule: Schedule
  policy: ChainPolicy
  /** How far another peer's clock may differ from ours without harm or warning. */
  skewMs: number
  /** The held chain. It must change only through the engine's own calls. */
  chain: ChainView
  sync: SyncSetup
  checks?: Checks
}

/**
 * The part of a peer that finds the best chain by asking others, which a node and a light client share.
 * It has no I/O, clock or randomness of its own. Its host gives it each event with the time, carries out the
 * effects in order, and sends a tick at `wakeAtMs`.
 */
export class Follower {
  readonly clock: Clock
  readonly chain: Chain
  readonly peers: Peers
  readonly polling: Polling
  readonly sync: Sync
  protected readonly context: Context

  constructor(setup: FollowerSetup, bufferedWork: BufferedWork) {
    const tasks = new Tasks()
    this.clock = new Clock(setup.schedule)
    this.chain = new Chain(tasks, this.clock, setup.chain, setup.policy, bufferedWork)
    this.peers = new Peers(tasks, this.clock.epochMs)
    this.context = {
      tasks,
      clock: this.clock,
      chain: this.chain,
      peers: this.peers,
      checks: setup.checks ?? CHECKS,
    }
    this.polling = new Polling(this.context, setup.skewMs)
    this.sync = new Sync(this.context, this.polling, setup.sync, {
      onLevel: (peer) => this.onLevel(peer),
      onWeighed: (peer, claim) => this.onWeighed(peer, claim),
      isArriving: (epoch) => this.isArriving(epoch),
    })
  }

  get wakeAtMs(): number {
    return this.context.tasks.wakeAtMs
  }

  handle(event: Event, nowMs: number): Effect[] {
    const { tasks } = this.context
    tasks.nowMs = nowMs
    this.apply(event)
    // A delta changes nothing that the other parts act on, and deltas are most of all events.
    if (event.kind !== 'delta') {
      tasks.wakeAtMs = Infinity
      tasks.step()
      this.step(nowMs)
    }
    return tasks.takeEffects()
  }

  protected apply(event: Event): void {
    switch (event.kind) {
      case 'peer-up':
        this.peers.add(event.peer)
        this.polling.enquire(this.peers.get(event.peer)!)
        break
      case 'peer-down':
        this.peers.remove(event.peer)
        break
      case 'holding': {
        const peer = this.peers.get(event.peer)
        if (peer) this.polling.hear(peer, event.holding, this.context.tasks.nowMs)
        break
      }
      case 'switch':
        this.chain.finalRivals.approve(event.transcript)
        for (const peer of this.peers.all()) this.polling.enquire(peer)
        break
      case 'task':
        this.context.tasks.spawn(event.task)
        break
      case 'done':
        this.context.tasks.answer(event.id, event.result)
    }
  }

  /** Each part looks at how things stand and starts what is due, so no event can be missed or misordered. */
  protected step(_nowMs: number): void {
    this.sync.step()
    this.polling.step()
  }

  protected isArriving(_epoch: number): boolean {
    return false
  }

  protected onLevel(_peer: Peer): void {}

  protected onWeighed(_peer: Peer, _claim: Claim): void {}
}

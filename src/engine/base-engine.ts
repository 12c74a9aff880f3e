import type { ChainView } from '../protocol/chain-view.ts'
import { Clock, type Schedule } from '../protocol/clock.ts'
import { Chain } from './chain.ts'
import { CHECKS, type Checks, type Context } from './context.ts'
import type { Effect } from './effects.ts'
import type { Event } from './events.ts'
import type { BufferedWork, ForkPolicy } from './fork-choice.ts'
import { Peers } from './peers.ts'
import type { Claim, RemotePeer } from './remote-peer.ts'
import { Rivals } from './rivals.ts'
import { Polling } from './sync/polling.ts'
import { Sync, type SyncSetup } from './sync/sync.ts'
import { Tasks } from './tasks.ts'

export interface BaseSetup {
  schedule: Schedule
  policy: ForkPolicy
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
export abstract class BaseEngine {
  readonly clock: Clock
  readonly chain: Chain
  readonly peers: Peers
  readonly polling: Polling
  readonly sync: Sync
  protected readonly context: Context

  constructor(setup: BaseSetup, bufferedWork: BufferedWork) {
    const tasks = new Tasks()
    this.clock = new Clock(setup.schedule)
    const rivals = new Rivals(tasks, this.clock.epochMs)
    this.chain = new Chain({ tasks, clock: this.clock, rivals }, setup.chain, setup.policy, bufferedWork)
    this.peers = new Peers(tasks, this.clock.epochMs)
    const { clock, chain, peers } = this
    this.context = { tasks, clock, chain, rivals, peers, checks: setup.checks ?? CHECKS }
    this.polling = new Polling(this.context, setup.skewMs)
    this.sync = new Sync(this.context, this.polling, setup.sync, {
      onLevel: (peer) => this.onLevel(peer),
      onWeighed: (peer, claim) => this.onWeighed(peer, claim),
      arrivesByMs: (epoch) => this.arrivesByMs(epoch),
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
    const { tasks, rivals } = this.context
    switch (event.kind) {
      case 'peer-up':
        this.peers.add(event.peer)
        this.polling.enquire(this.peers.get(event.peer)!)
        break
      case 'peer-down':
        this.peers.remove(event.peer)
        break
      case 'holding':
        this.peers.get(event.peer)?.hear(event.holding, tasks.nowMs, tasks.nowMs)
        break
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

  /** Each part looks at how things stand and starts what is due, so no event can be missed or misordered. */
  protected abstract step(nowMs: number): void

  protected arrivesByMs(_epoch: number): number {
    return -Infinity
  }

  protected onLevel(_peer: RemotePeer): void {}

  protected onWeighed(_peer: RemotePeer, _claim: Claim): void {}
}

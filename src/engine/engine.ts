import type { ChainView } from '../protocol/chain-view.ts'
import { Clock, type Schedule } from '../protocol/clock.ts'
import { Builder } from './builder.ts'
import { Candidates } from './candidates.ts'
import { Chain, type ChainPolicy } from './chain.ts'
import { Contest } from './contest.ts'
import type { Effect, Event } from './effects.ts'
import { Outbox, type OutboxSetup } from './outbox.ts'
import { Peers } from './peers.ts'
import { Pool } from './pool.ts'
import { Polling } from './sync/polling.ts'
import { Sync, type SyncSetup } from './sync/sync.ts'
import { Tasks } from './tasks.ts'

export interface EngineSetup {
  schedule: Schedule
  policy: ChainPolicy
  /** How far another peer's clock may differ from ours without harm or warning. */
  skewMs: number
  isBuilder: boolean
  /** The held chain. It must change only through the engine's own calls. */
  chain: ChainView
  sync: SyncSetup
  outbox: OutboxSetup
}

/**
 * A peer as a state machine, with no I/O, clock or randomness of its own. Its host gives it each event with
 * the time, carries out the effects in order, and sends a tick at `wakeAtMs`.
 */
export class Engine {
  readonly clock: Clock
  readonly chain: Chain
  readonly peers: Peers
  readonly pool: Pool
  readonly candidates: Candidates
  readonly polling: Polling
  readonly sync: Sync
  readonly outbox: Outbox
  readonly #tasks = new Tasks()
  readonly #contest: Contest
  readonly #builder: Builder | null

  constructor(setup: EngineSetup) {
    const tasks = this.#tasks
    this.clock = new Clock(setup.schedule)
    this.chain = new Chain(tasks, this.clock, setup.chain, setup.policy)
    this.peers = new Peers(tasks, this.clock.epochMs)
    const context = { tasks, clock: this.clock, chain: this.chain, peers: this.peers }
    this.pool = new Pool(context)
    this.polling = new Polling(context, setup.skewMs)
    this.sync = new Sync(context, this.polling, setup.sync, (peer) => this.pool.pullFrom(peer))
    this.#contest = new Contest(context)
    this.candidates = new Candidates(context, this.pool, this.#contest, setup.skewMs, (peer) =>
      this.polling.enquire(peer),
    )
    this.#builder = setup.isBuilder ? new Builder(context, this.pool, this.#contest) : null
    this.outbox = new Outbox(context, this.pool, setup.outbox)
  }

  get wakeAtMs(): number {
    return this.#tasks.wakeAtMs
  }

  /** Whether the head is as new as it can be: the clock's, or, with no builder about, its peers'. */
  isSynced(nowMs: number): boolean {
    if (!this.sync.isReady) return false
    if (this.chain.isCurrent(nowMs)) return true
    return !this.#builder && !this.sync.isCatchingUp && this.peers.all().some((peer) => peer.isLevel)
  }

  handle(event: Event, nowMs: number): Effect[] {
    const tasks = this.#tasks
    tasks.nowMs = nowMs
    this.#apply(event)
    // A delta changes nothing that the other parts act on, and deltas are most of all events.
    if (event.kind !== 'delta') this.#step(nowMs)
    return tasks.takeEffects()
  }

  #apply(event: Event): void {
    switch (event.kind) {
      case 'tick':
        break
      case 'peer-up':
        this.peers.add(event.peer)
        this.polling.enquire(this.peers.get(event.peer)!)
        break
      case 'peer-down':
        this.peers.remove(event.peer)
        break
      case 'holding': {
        const peer = this.peers.get(event.peer)
        if (peer) this.polling.hear(peer, event.holding)
        break
      }
      case 'delta':
        this.pool.offer(event)
        break
      case 'checkpoint':
        this.candidates.offer(event.ref, event.bytes, event.from)
        break
      case 'write':
        this.#tasks.spawn(this.outbox.add(event.ref, event.write))
        break
      case 'switch':
        this.chain.approve(event.transcript)
        for (const peer of this.peers.all()) this.polling.enquire(peer)
        break
      case 'done':
        this.#tasks.answer(event.id, event.result)
    }
  }

  /** Each part looks at how things stand and starts what is due, so no event can be missed or misordered. */
  #step(nowMs: number): void {
    this.#tasks.wakeAtMs = Infinity
    this.sync.step()
    this.polling.step()
    this.pool.step()
    this.candidates.step()
    // Epochs that a peer may hold are fetched, not filled.
    const mayFetch = this.sync.isCatchingUp && this.chain.open.epoch < this.clock.epochAt(nowMs)
    if (this.sync.isReady && !mayFetch) this.#builder?.step()
    if (!this.#builder?.isBuilding) this.#contest.step()
    if (this.sync.isReady) this.outbox.step()
    this.chain.step()
  }
}

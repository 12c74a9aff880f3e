import { invariant } from '../../core/refusal.ts'
import type { BaseEngine } from '../../engine/base-engine.ts'
import type { Call, Effect, Notice } from '../../engine/effects.ts'
import type { Event } from '../../engine/events.ts'
import type { Request } from '../../protocol/exchanges.ts'
import { Random } from '../random.ts'
import type { Machine } from '../topology.ts'
import { Violation } from '../violation.ts'
import { COST_MS, keysIn } from './costs.ts'
import { type Answer, ask } from './requests.ts'
import { type Link, otherEnd, type Station } from './wires.ts'
import type { World } from './world.ts'

/** A real store shows a batch a moment before the engine hears that it is done. */
const DONE_LAG_MS = 0.05
/** An engine that handles this many events with no time passing is in a loop. */
const MAX_EVENTS_AT_ONCE = 100_000

/** The state of a host from one start to the next stop. A crash loses all of it. */
export interface Life {
  engine: BaseEngine
  timerAtMs: number
}

export type HostCall = Call & { id: number }
/** Gives the engine the result of a call. */
export type Done = (result?: unknown) => void

export type SimWorld = World<SimHost>

/** A machine that runs a real engine in virtual time. It does for a simulation what the driver does for a node. */
export abstract class SimHost<OwnLife extends Life = Life> implements Station {
  abstract readonly gossips: boolean
  readonly index: number
  readonly id: string
  readonly machine: Machine
  readonly random: Random
  readonly links: Link<SimHost>[] = []
  /** How far its wall clock is wrong for now, beyond its skew. */
  clockErrorMs = 0
  protected readonly world: SimWorld
  protected life: OwnLife | null = null
  readonly #linksById = new Map<string, Link<SimHost>>()
  #instant = 0
  #eventsAtOnce = 0

  constructor(world: SimWorld, machine: Machine, kind: string) {
    const { scenario, hardware, hosts, ids } = world
    this.index = hosts.push(this) - 1
    this.id = `${kind} ${this.index}`
    ids.push(this.id)
    this.machine = machine
    this.random = new Random(scenario.seed, this.id)
    hardware.install(this.index, machine)
    this.world = world
  }

  get isOnline(): boolean {
    return this.life !== null
  }

  get engine(): OwnLife['engine'] {
    invariant(this.life, 'the peer is online')
    this.catchUp()
    return this.life.engine
  }

  get nowMs(): number {
    return this.world.hardware.nowMs(this.index)
  }

  abstract answer(request: Request, asker: SimHost): Answer

  protected abstract notice(notice: Notice): void

  /** Gives its engine the events that were put off. Nothing may read the engine, or give it another, before this. */
  catchUp(): void {}

  stop(): void {
    this.life = null
    this.world.hardware.clear(this.index)
    for (const link of this.links) this.world.wires.hangUp(link)
  }

  noteLink(link: Link<SimHost>): void {
    const peer = otherEnd(link, this).id
    // A link can go down in the middle of one event's effects, and a real host reports it after them.
    if (link.isUp) this.send({ kind: 'peer-up', peer })
    else this.later(-Infinity, () => this.send({ kind: 'peer-down', peer }))
  }

  /** Acts at that time, unless the process has ended by then. */
  protected later(atMs: number, act: () => void): void {
    const { life } = this
    this.world.timeline.at(atMs, () => this.life === life && act())
  }

  protected send(event: Event): void {
    const { life } = this
    if (!life) return
    for (const effect of this.handle(event, life)) this.perform(effect, life)
    this.keepTimer(life)
  }

  protected handle(event: Event, { engine }: OwnLife): Effect[] {
    const { timeline } = this.world
    if (this.#instant !== timeline.instant) this.#eventsAtOnce = 0
    this.#instant = timeline.instant
    if (++this.#eventsAtOnce > MAX_EVENTS_AT_ONCE) throw new Violation('engine', `${this.id} is in a loop`)

    const { nowMs } = this
    this.catchUp()
    return engine.handle(event, nowMs, nowMs + this.clockErrorMs)
  }

  /** Call it after each event's effects. */
  protected keepTimer(life: OwnLife): void {
    const wakeAtMs = this.world.timeline.nowMs + Math.max(1, Math.ceil(life.engine.wakeAtMs - this.nowMs))
    if (wakeAtMs <= life.timerAtMs - 1) this.#setTimer(life, wakeAtMs)
  }

  #setTimer(life: OwnLife, wakeAtMs: number): void {
    life.timerAtMs = wakeAtMs
    this.later(wakeAtMs, () => {
      if (life.timerAtMs !== wakeAtMs) return
      life.timerAtMs = Infinity
      this.send({ kind: 'tick' })
    })
  }

  protected linkTo(peer: string): Link<SimHost> | undefined {
    if (this.#linksById.size < this.links.length)
      for (const link of this.links) this.#linksById.set(otherEnd(link, this).id, link)
    return this.#linksById.get(peer)
  }

  protected perform(effect: Effect, life: OwnLife): void {
    if (effect.kind === 'call') this.call(effect, life, this.#answerTo(effect.id))
    else if (effect.kind === 'ban') this.world.wires.hangUp(this.linkTo(effect.peer)!, effect.forMs)
    else if (effect.kind === 'notice') this.notice(effect.notice)
  }

  #answerTo(id: number): Done {
    return (result) => this.send({ kind: 'done', id, result })
  }

  protected compute(costMs: number, finish: () => void): void {
    this.later(this.world.hardware.compute(this.index, costMs), finish)
  }

  protected store(keys: number, change: () => void, done: () => void): void {
    this.later(this.world.hardware.store(this.index, keys), () => {
      change()
      this.later(this.world.timeline.nowMs + DONE_LAG_MS, done)
    })
  }

  protected call({ name, args }: HostCall, life: OwnLife, done: Done): void {
    if (name === 'request') {
      const settle = (answer: unknown): unknown => this.life === life && done(answer)
      ask<SimHost>(this.world, this, this.linkTo(args.peer), args.request, settle)
      return
    }
    invariant(name === 'verify', 'a simulated peer neither prunes nor takes a snapshot')
    const signed = args.deltasAreSigned ? 0 : args.epoch.deltas.length
    this.compute(keysIn(args.epoch) * COST_MS.verifyKey + signed * COST_MS.signature, () =>
      done(this.world.ledger.verify(args.open, args.epoch, args.deltasAreSigned)),
    )
  }
}

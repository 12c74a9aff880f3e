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
import { Lane } from './timeline.ts'
import { type Link, otherEnd, type Station } from './wires.ts'
import { CLOCK_AT_START_MS, type World } from './world.ts'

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
  readonly bytesPerMs: number
  readonly cpuSpeed: number
  readonly random: Random
  readonly links: Link<SimHost>[] = []
  readonly uplink: Lane
  readonly thread: Lane
  readonly worker: Lane
  /** How far its wall clock is wrong for now, beyond its skew. */
  clockErrorMs = 0
  protected readonly world: SimWorld
  protected life: OwnLife | null = null
  readonly #disk: Lane
  #instant = { atMs: 0, events: 0 }

  constructor(world: SimWorld, machine: Machine, kind: string) {
    const { scenario, timeline, hosts } = world
    this.index = hosts.push(this) - 1
    this.id = `${kind} ${this.index}`
    this.machine = machine
    this.bytesPerMs = machine.bytesPerMs
    this.cpuSpeed = scenario.cpuSpeed
    this.random = new Random(scenario.seed, this.id)
    this.uplink = new Lane(timeline)
    this.thread = new Lane(timeline)
    this.worker = new Lane(timeline)
    this.#disk = new Lane(timeline)
    this.world = world
  }

  get isOnline(): boolean {
    return this.life !== null
  }

  get engine(): OwnLife['engine'] {
    invariant(this.life, 'the peer is online')
    return this.life.engine
  }

  /** Its steady time, in whole milliseconds as a real one's. */
  get nowMs(): number {
    return Math.floor(CLOCK_AT_START_MS + this.world.timeline.nowMs + this.machine.skewMs)
  }

  abstract answer(request: Request, asker: SimHost): Answer

  protected abstract notice(notice: Notice): void

  stop(): void {
    this.life = null
    for (const lane of [this.uplink, this.thread, this.worker, this.#disk]) lane.clear()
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
    const { timeline } = this.world
    if (this.#instant.atMs !== timeline.nowMs) this.#instant.events = 0
    this.#instant.atMs = timeline.nowMs
    if (++this.#instant.events > MAX_EVENTS_AT_ONCE) throw new Violation('engine', `${this.id} is in a loop`)

    for (const effect of life.engine.handle(event, this.nowMs, this.nowMs + this.clockErrorMs))
      this.perform(effect, life)
    const wakeAtMs = timeline.nowMs + Math.max(1, Math.ceil(life.engine.wakeAtMs - this.nowMs))
    if (wakeAtMs > life.timerAtMs - 1) return
    life.timerAtMs = wakeAtMs
    this.later(wakeAtMs, () => {
      if (life.timerAtMs !== wakeAtMs) return
      life.timerAtMs = Infinity
      this.send({ kind: 'tick' })
    })
  }

  protected linkTo(peer: string): Link<SimHost> | undefined {
    return this.links.find((link) => otherEnd(link, this).id === peer)
  }

  protected perform(effect: Effect, life: OwnLife): void {
    if (effect.kind === 'call') {
      this.call(effect, life, (result) => this.send({ kind: 'done', id: effect.id, result }))
    } else if (effect.kind === 'ban') this.world.wires.hangUp(this.linkTo(effect.peer)!, effect.forMs)
    else if (effect.kind === 'notice') this.notice(effect.notice)
  }

  protected compute(costMs: number, finish: () => void): void {
    this.later(this.worker.take((COST_MS.job + costMs) / this.cpuSpeed), finish)
  }

  protected store(keys: number, change: () => void, done: () => void): void {
    this.later(this.#disk.take(COST_MS.sync + (keys * COST_MS.storeKey) / this.cpuSpeed), () => {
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

import type { Signer } from '../../core/crypto/backend.ts'
import { signatures } from '../../core/crypto/select.ts'
import { invariant } from '../../core/refusal.ts'
import type { Checks } from '../../engine/context.ts'
import type { Call, Effect, Event, Ref, Verdict } from '../../engine/effects.ts'
import { Engine } from '../../engine/engine.ts'
import { serve } from '../../engine/serve.ts'
import { DEFAULT_SETTINGS } from '../../node/settings.ts'
import type { Request, Response } from '../../protocol/exchanges.ts'
import { unminedDelta } from '../../protocol/mining.ts'
import type { Bid } from '../../protocol/ticket.ts'
import type { Write } from '../../protocol/write.ts'
import { checkBounds } from '../invariants.ts'
import { Random, secretOf } from '../random.ts'
import type { Machine } from '../topology.ts'
import { Violation } from '../violation.ts'
import { COST_MS, keysIn } from './costs.ts'
import type { Gossiper, Message } from './gossip.ts'
import { MemoryChain } from './memory-chain.ts'
import { solve } from './mining.ts'
import { ask } from './requests.ts'
import { Lane } from './timeline.ts'
import { type Link, otherEnd } from './wires.ts'
import { CLOCK_AT_START_MS, type World } from './world.ts'

/** A real store shows a batch a moment before the engine hears that it is done. */
const DONE_LAG_MS = 0.05
/** An engine that handles this many events with no time passing is in a loop. */
const MAX_EVENTS_AT_ONCE = 100_000

/** Where a peer may differ from an honest one. */
export interface Conduct {
  /** Picks the bids that its builder may use. */
  choose?(bids: Bid[]): Bid[]
  /** Changes the answer to a peer's request. With null, it says nothing. */
  answer?(request: Request, honest: Response): Response | null
  /** Whether it passes on a message that it has accepted. */
  relays?(message: Pick<Message, 'topic' | 'bytes'>): boolean
}

const copyOf = (write: Write): Write => ({ ...write, attempts: [...write.attempts] })

/** One run of a peer's process. A crash loses all of it. */
interface Life {
  engine: Engine
  waiting: Map<Ref, (verdict: Verdict) => void>
  cancels: Map<number, () => void>
  /** How many of those that wait are writes. */
  writing: number
  timerAtMs: number
}

/** The real engine, hosted in virtual time. It does for a simulation what the driver and the store do for a node. */
export class SimPeer implements Gossiper {
  readonly index: number
  readonly id: string
  readonly machine: Machine
  readonly bytesPerMs: number
  readonly cpuSpeed: number
  readonly signer: Signer
  readonly random: Random
  readonly links: Link<SimPeer>[] = []
  readonly recent: Message[] = []
  readonly uplink: Lane
  readonly thread: Lane
  readonly worker: Lane
  readonly conduct: Conduct = {}
  chain: MemoryChain
  readonly #world: World
  readonly #disk: Lane
  readonly #writes = new Map<string, Write>()
  #life: Life | null = null
  #nextRef = 0
  #instant = { atMs: 0, events: 0 }

  constructor(world: World, machine: Machine) {
    const { scenario, timeline, ledger, peers } = world
    this.index = peers.push(this) - 1
    this.id = `peer ${this.index}`
    this.machine = machine
    this.bytesPerMs = machine.bytesPerMs
    this.cpuSpeed = scenario.cpuSpeed
    this.signer = signatures.current.signer(secretOf(scenario.seed, `key of ${this.id}`))
    this.random = new Random(scenario.seed, this.id)
    this.uplink = new Lane(timeline)
    this.thread = new Lane(timeline)
    this.worker = new Lane(timeline)
    this.#disk = new Lane(timeline)
    this.chain = new MemoryChain(ledger)
    this.#world = world
  }

  get isOnline(): boolean {
    return this.#life !== null
  }

  get engine(): Engine {
    invariant(this.#life, 'the peer is online')
    return this.#life.engine
  }

  /** Its own clock, in whole milliseconds as a real one. */
  get nowMs(): number {
    return Math.floor(CLOCK_AT_START_MS + this.#world.timeline.nowMs + this.machine.skewMs)
  }

  start(): void {
    this.#world.gossip.forget(this)
    this.reboot()
    for (const link of this.links) this.#world.wires.dial(link, { atOnce: true })
  }

  /** A new engine on the same store and connections. */
  reboot(): void {
    const { scenario, schedule } = this.#world
    const engine = new Engine({
      schedule,
      policy: {
        reorgWindow: scenario.reorgWindow,
        finalityMs: scenario.finalityMs,
        anchor: null,
        retainEpochs: Infinity,
      },
      skewMs: DEFAULT_SETTINGS.clockSkewMs,
      isBuilder: this.machine.isBuilder,
      chain: this.chain,
      sync: {
        configuredPeers: this.links.filter((link) => otherEnd(link, this).index < scenario.peers).length,
        snapshotAfter: null,
      },
      outbox: {
        writes: [...this.#writes.values()].map(copyOf),
        publicKey: this.signer.publicKey,
        includes: (epoch, id) => this.chain.includes(epoch, id),
      },
      checks: this.#chargedChecks(),
    })
    this.#life = { engine, waiting: new Map(), writing: 0, cancels: new Map(), timerAtMs: Infinity }
    this.#send({ kind: 'tick' })
    for (const link of this.links) if (link.isUp) this.noteLink(link)
  }

  stop({ forGood = false } = {}): void {
    this.#life = null
    for (const lane of [this.uplink, this.thread, this.worker, this.#disk]) lane.clear()
    for (const link of this.links) this.#world.wires.hangUp(link)
    if (!forGood) return
    this.chain = new MemoryChain(this.#world.ledger)
    this.#writes.clear()
  }

  #chargedChecks(): Checks {
    const { checks } = this.#world.ledger
    const charge = (costMs: number): number => this.thread.take(costMs / this.cpuSpeed)
    return {
      ...checks,
      appraise(bytes, open, topic) {
        charge(COST_MS.appraisal)
        return checks.appraise(bytes, open, topic)
      },
      checkSignatures(deltas) {
        charge(deltas.length * COST_MS.signature)
        return checks.checkSignatures(deltas)
      },
      verifyTwin(open, proved, twin) {
        charge(COST_MS.signature + twin.bytes.length * COST_MS.byte)
        return checks.verifyTwin(open, proved, twin)
      },
    }
  }

  noteLink(link: Link<SimPeer>): void {
    const peer = otherEnd(link, this).id
    // A link can go down in the middle of one event's effects, and a real host reports it after them.
    if (link.isUp) this.#send({ kind: 'peer-up', peer })
    else this.#later(-Infinity, () => this.#send({ kind: 'peer-down', peer }))
  }

  hear(message: Message, sender: Gossiper): void {
    const { topic, bytes } = message
    const from = (sender as SimPeer).id
    this.thread.take((COST_MS.message + bytes.length * COST_MS.byte) / this.cpuSpeed)
    const ref = this.#expect(({ verdict }) => {
      if (verdict === 'accept' && this.conduct.relays?.(message) !== false)
        this.#world.gossip.relay(this, message, sender)
    })
    this.#send(
      topic === 'checkpoint' ? { kind: topic, ref, bytes, from } : { kind: 'delta', ref, bytes, from, topic },
    )
  }

  answer(request: Request, asker: SimPeer): Response | null {
    invariant(request.type !== 'submit', 'an engine submits nothing')
    if (request.type === 'status') this.#send({ kind: 'holding', peer: asker.id, holding: request })
    const honest = serve(request, this.chain, this.engine, this.nowMs)
    return this.conduct.answer ? this.conduct.answer(request, honest) : honest
  }

  /** `onVerdict` is not called if the peer is down, or crashes first. */
  write(write: Write, onVerdict: (verdict: Verdict) => void): void {
    const life = this.#life
    if (!life) return
    life.writing++
    const ref = this.#expect((verdict) => {
      life.writing--
      onVerdict(verdict)
    })
    this.#send({ kind: 'write', ref, write: copyOf(write) })
  }

  #expect(onVerdict: (verdict: Verdict) => void): Ref {
    this.#life!.waiting.set(this.#nextRef, onVerdict)
    return this.#nextRef++
  }

  /** Acts at that time, unless the peer has crashed by then. */
  #later(atMs: number, act: () => void): void {
    const life = this.#life
    this.#world.timeline.at(atMs, () => this.#life === life && act())
  }

  #send(event: Event): void {
    const life = this.#life
    if (!life) return
    const { timeline } = this.#world
    if (this.#instant.atMs !== timeline.nowMs) this.#instant.events = 0
    this.#instant.atMs = timeline.nowMs
    if (++this.#instant.events > MAX_EVENTS_AT_ONCE) throw new Violation('engine', `${this.id} is in a loop`)

    for (const effect of life.engine.handle(event, this.nowMs)) this.#perform(effect, life)
    if (event.kind === 'tick') checkBounds(this.id, life.engine, life.waiting.size - life.writing)
    const wakeAtMs = timeline.nowMs + Math.max(1, Math.ceil(life.engine.wakeAtMs - this.nowMs))
    if (wakeAtMs > life.timerAtMs - 1) return
    life.timerAtMs = wakeAtMs
    this.#later(wakeAtMs, () => {
      if (life.timerAtMs !== wakeAtMs) return
      life.timerAtMs = Infinity
      this.#send({ kind: 'tick' })
    })
  }

  #linkTo(peer: string): Link<SimPeer> | undefined {
    return this.links.find((link) => otherEnd(link, this).id === peer)
  }

  #perform(effect: Effect, life: Life): void {
    const { gossip, wires, recorder, timeline } = this.#world
    switch (effect.kind) {
      case 'call':
        this.#call(effect.id, effect, life)
        break
      case 'cancel':
        life.cancels.get(effect.id)?.()
        break
      case 'verdict':
        life.waiting.get(effect.ref)?.(effect.verdict)
        if (!life.waiting.delete(effect.ref))
          throw new Violation('engine', `${this.id} gave a message two verdicts`)
        break
      case 'publish':
        gossip.publish(this, effect.topic, effect.bytes)
        break
      case 'ban':
        wires.hangUp(this.#linkTo(effect.peer)!, effect.forMs)
        break
      case 'notice': {
        const { notice } = effect
        if (notice.kind === 'banned') {
          const { index } = otherEnd(this.#linkTo(notice.peer)!, this)
          recorder.ban(this.index, recorder.isHonest(index), notice.reason, notice.forMs)
        } else recorder.notice(this.index, notice, timeline.nowMs)
      }
    }
  }

  #call(id: number, { name, args }: Call, life: Life): void {
    const { ledger, timeline } = this.#world
    const done = (result?: unknown): void => this.#send({ kind: 'done', id, result })
    const compute = (costMs: number, work: () => unknown): void =>
      this.#later(this.worker.take((COST_MS.job + costMs) / this.cpuSpeed), () => done(work()))
    const store = (keys: number, change: () => void): void =>
      this.#later(this.#disk.take(COST_MS.sync + (keys * COST_MS.storeKey) / this.cpuSpeed), () => {
        change()
        this.#later(timeline.nowMs + DONE_LAG_MS, done)
      })

    if (name === 'request') {
      ask(
        this.#world,
        this,
        this.#linkTo(args.peer),
        args.request,
        (answer) => this.#life === life && done(answer),
      )
    } else if (name === 'verify') {
      const signed = args.deltasAreSigned ? 0 : args.epoch.deltas.length
      compute(keysIn(args.epoch) * COST_MS.verifyKey + signed * COST_MS.signature, () =>
        ledger.verify(args.open, args.epoch, args.deltasAreSigned),
      )
    } else if (name === 'build') {
      const { open } = args
      const proved = this.chain.holdsParentOf(open)
        ? ledger.build(open, this.conduct.choose?.(args.bids) ?? args.bids, this.signer)
        : null
      compute(proved ? keysIn(proved) * COST_MS.buildKey : 0, () => proved)
    } else if (name === 'commit') {
      const keys = args.epochs.reduce((sum, { changes }) => sum + changes.length, 0)
      store(keys, () => this.chain.commit(args.epochs, this.nowMs))
    } else if (name === 'replace') {
      store(0, () => this.chain.replace(args.epoch))
    } else if (name === 'saveWrite') {
      const write = copyOf(args.write)
      store(0, () => this.#writes.set(write.id, write))
    } else if (name === 'forgetWrite') {
      store(0, () => this.#writes.delete(args.id))
    } else {
      invariant(name === 'mine', 'a simulated peer neither prunes nor takes a snapshot')
      this.#mine(id, args, life, done)
    }
  }

  #mine(
    id: number,
    args: Extract<Call, { name: 'mine' }>['args'],
    life: Life,
    done: (result: unknown) => void,
  ): void {
    const { open, ops, parents, bits, maxTries } = args
    const { timeline } = this.#world
    const startMs = timeline.nowMs
    const triesPerMs = this.machine.hashRate / 1000
    const needed = this.random.tries(bits)
    const tries = Math.min(needed, maxTries)
    const mined = (): unknown =>
      solve(unminedDelta(open, ops, parents, this.signer.publicKey), open, bits, this.signer, this.random)
    life.cancels.set(id, () => {
      life.cancels.delete(id)
      this.#later(-Infinity, () =>
        done({ delta: null, tries: Math.min(tries, Math.floor((timeline.nowMs - startMs) * triesPerMs)) }),
      )
    })
    this.#later(startMs + COST_MS.job / this.cpuSpeed + tries / triesPerMs, () => {
      if (life.cancels.delete(id)) done({ delta: needed === tries ? mined() : null, tries })
    })
  }
}

import { type Bytes, mapKey, textOf } from '../../core/bytes.ts'
import type { Signer } from '../../core/crypto/backend.ts'
import { signatures } from '../../core/crypto/select.ts'
import { invariant } from '../../core/refusal.ts'
import type { Calls, Effect, Notice, Ref, Verdict } from '../../engine/effects.ts'
import { Engine } from '../../engine/engine.ts'
import type { Event } from '../../engine/events.ts'
import { serve } from '../../engine/serve.ts'
import { DEFAULT_SETTINGS } from '../../node/settings.ts'
import type { Doubts } from '../../protocol/clock.ts'
import type { Delta } from '../../protocol/delta.ts'
import type { Request, Response } from '../../protocol/exchanges.ts'
import { unminedDelta } from '../../protocol/mining.ts'
import { NO_RECORD, type NotaryRecord } from '../../protocol/notaries/record.ts'
import type { Bid } from '../../protocol/ticket.ts'
import type { Write } from '../../protocol/write.ts'
import { checkBounds } from '../invariants.ts'
import { nodeSeedOf } from '../seats.ts'
import type { Machine } from '../topology.ts'
import { Violation } from '../violation.ts'
import { ChargedChecks } from './charged-checks.ts'
import { COST_MS, keysIn } from './costs.ts'
import { FinalityWatch } from './finality-watch.ts'
import type { Gossiper, Message } from './gossip.ts'
import { MemoryChain } from './memory-chain.ts'
import { solve } from './mining.ts'
import type { Answer } from './requests.ts'
import { type Done, type HostCall, type Life, SimHost, type SimWorld } from './sim-host.ts'
import { otherEnd } from './wires.ts'

/** Where a peer may differ from an honest one. */
export interface Conduct {
  /** Picks the bids that its builder may use. */
  choose?(bids: Bid[]): Bid[]
  /** Changes the answer to a peer's request. With null, it says nothing. */
  answer?(request: Request, honest: Response): Response | null
  /** How long that answer takes. It is padded enough to keep its stream from timing out, for a minute at most. */
  dragMs?(request: Request): number
  /** Whether it passes on a message that it has accepted. */
  relays?(message: Pick<Message, 'topic' | 'bytes'>): boolean
  /** Its engine's own votes, as a notary, go nowhere. */
  isMute?: boolean
}

const copyOf = (write: Write): Write => ({ ...write, attempts: [...write.attempts] })

/** Whether the effects are just those of buffering a delta: a notice, and the verdict. */
function isAcceptance(effects: readonly Effect[], ref: Ref): boolean {
  const last = effects[1]!
  return (
    effects.length === 2 &&
    effects[0]!.kind === 'notice' &&
    last.kind === 'verdict' &&
    last.ref === ref &&
    last.verdict.verdict === 'accept'
  )
}

interface PeerLife extends Life {
  engine: Engine
  waiting: Map<Ref, (verdict: Verdict) => void>
  cancels: Map<number, () => void>
  /** How many entries of `waiting` are writes or commands, and not gossip messages. */
  writing: number
}

/** A whole node in virtual time, with its store and its outbox in memory. */
export class SimPeer extends SimHost<PeerLife> implements Gossiper {
  readonly gossips = true
  readonly signer: Signer
  readonly conduct: Conduct = {}
  chain: MemoryChain
  startedMs = 0
  /** Nonces that its outbox has tried. */
  work = 0
  readonly #checks: ChargedChecks
  readonly #writes = new Map<string, Write>()
  #record = NO_RECORD
  #doubts: Doubts = {}
  #finality: FinalityWatch
  #nextRef = 0

  constructor(world: SimWorld, machine: Machine) {
    super(world, machine, 'peer')
    this.signer = signatures.current.signer(nodeSeedOf(world.scenario.seed, this.index))
    this.chain = new MemoryChain(world.ledger)
    this.#checks = new ChargedChecks(world.ledger.checks, world.hardware, this.index)
    this.#finality = new FinalityWatch(this.id, world.scenario)
  }

  /** Whether finality keeps it from the chain of an honest neighbour. */
  get isSplit(): boolean {
    const { peers } = this.engine
    const { recorder } = this.world
    const isHonest = (peer: string): boolean => recorder.isHonest(otherEnd(this.linkTo(peer)!, this).index)
    return peers.all().some(({ id, standing }) => standing === 'rival' && isHonest(id))
  }

  get #key(): string {
    return mapKey(this.signer.publicKey)
  }

  start(): void {
    this.startedMs = this.world.timeline.nowMs
    this.world.gossip.forget(this)
    this.reboot()
    for (const link of this.links) this.world.wires.dial(link, { atOnce: true })
  }

  switchTo(transcript: Bytes): void {
    this.send({ kind: 'switch', transcript })
  }

  command(event: (ref: Ref) => Event): void {
    this.#ask((ref) => {
      const made = event(ref)
      const { set, height } = this.engine.certifying!.votes.log
      if (made.kind === 'resume-voting') this.world.watch!.resumed(this.#key, { from: set.from, height })
      return made
    })
  }

  /** A new engine on the same store and connections. */
  reboot(): void {
    const { scenario, schedule } = this.world
    const engine = new Engine({
      schedule,
      policy: { reorgWindow: scenario.reorgWindow, finalityMs: scenario.finalityMs, anchor: null },
      retainEpochs: Infinity,
      skewMs: DEFAULT_SETTINGS.clockSkewMs,
      isBuilder: this.machine.isBuilder,
      notaries: this.world.notariesWith(this.chain.certificates.notes),
      notary: this.machine.isNotary ? { signer: this.signer, record: this.#record } : null,
      chain: this.chain,
      sync: {
        configuredPeers: this.links.filter((link) => otherEnd(link, this).index < scenario.peers).length,
        snapshotAfter: null,
      },
      outbox: {
        writes: [...this.#writes.values()].map(copyOf),
        publicKey: this.signer.publicKey,
        includes: (epoch, id) => this.chain.includes(epoch, id),
        deltasOf: (epoch) => this.chain.epochBytes(epoch)!.deltas,
      },
      shiftMs: this.clockErrorMs,
      lastRun: this.#doubts,
      checks: this.#checks,
    })
    this.life = { engine, waiting: new Map(), writing: 0, cancels: new Map(), timerAtMs: Infinity }
    this.#noteHead(engine.chain.open.prevTranscript)
    this.send({ kind: 'tick' })
    for (const link of this.links) if (link.isUp) this.noteLink(link)
  }

  override stop({ forGood = false } = {}): void {
    if (this.life) this.#doubts = this.engine.doubts(this.nowMs)
    this.#noteHead(null)
    super.stop()
    if (!forGood) return
    this.chain = new MemoryChain(this.world.ledger)
    this.#finality = new FinalityWatch(this.id, this.world.scenario)
    this.#writes.clear()
    // Its operator brings its key back from a backup.
    this.#record = { ...NO_RECORD, isUnsure: true }
  }

  /** An adversary joins no cohort, since its conduct may keep it from relaying. */
  #noteHead(transcript: Bytes | null): void {
    const { backlog, recorder } = this.world
    if (recorder.isHonest(this.index)) backlog.moveTo(this.index, transcript)
  }

  /** Each delta is handled at the time when it came. Its relay has gone out already, so the engine must accept it. */
  override catchUp(): void {
    const { backlog, ids } = this.world
    const count = backlog.take(this.index)
    if (count === 0) return
    const { engine } = this.life!
    this.#checks.isPaid = true
    for (let i = 0; i < count; i++) {
      const { bytes, topic, sender, nowMs } = backlog.at(this.index, i)
      const event: Event = { kind: 'delta', ref: this.#nextRef++, bytes, from: ids[sender], topic }
      if (!isAcceptance(engine.handle(event, nowMs, nowMs + this.clockErrorMs), event.ref))
        throw new Violation('engine', `${this.id} did not accept a delta that another peer with its head did`)
    }
    this.#checks.isPaid = false
  }

  /** Most verdicts come at once, and so only the others are entered in `waiting`. */
  hear(message: Message, sender: number): void {
    const { topic, bytes } = message
    const { hardware, ids } = this.world
    const life = this.life!
    const from = ids[sender]!
    const ref = this.#nextRef++
    const event: Event =
      typeof topic === 'string'
        ? { kind: topic, ref, bytes, from }
        : { kind: 'delta', ref, bytes, from, topic }
    let isJudged = false
    hardware.frame(this.index, bytes.length)
    for (const effect of this.handle(event, life)) {
      if (effect.kind === 'verdict' && effect.ref === ref && !isJudged) {
        isJudged = true
        this.#passOn(message, sender, effect.verdict)
      } else this.perform(effect, life)
    }
    if (!isJudged) life.waiting.set(ref, this.#passOn.bind(this, message, sender))
    this.keepTimer(life)
  }

  #passOn(message: Message, sender: number, { verdict }: Verdict): void {
    if (verdict === 'accept' && this.conduct.relays?.(message) !== false)
      this.world.gossip.relay(this.index, message, sender)
  }

  answer(request: Request, asker: SimHost): Answer {
    invariant(request.type !== 'submit', 'a simulated light client only reads')
    if (request.type === 'status') this.send({ kind: 'holding', peer: asker.id, holding: request })
    const honest = serve(request, this.chain, this.engine, this.engine.timekeeper.reportedMs(this.nowMs))
    if ('notes' in honest) this.#noteSent(honest.notes!)
    const response = this.conduct.answer ? this.conduct.answer(request, honest) : honest
    return { response, dragMs: this.conduct.dragMs?.(request) ?? 0 }
  }

  #noteSent(notes: readonly string[]): void {
    const { watch, ledger } = this.world
    if (this.machine.isNotary) watch!.sent(this.id, this.#key, notes.map(ledger.checks.readVote))
  }

  #saveNotary(record: NotaryRecord): void {
    const { watch, ledger } = this.world
    this.#record = record
    watch!.stored(this.id, this.#key, record.notes.map(ledger.checks.readVote))
  }

  /** `onVerdict` is not called if the peer is down, or crashes first. */
  write(write: Write, onVerdict: (verdict: Verdict) => void): void {
    this.#ask((ref) => ({ kind: 'write', ref, write: copyOf(write) }), onVerdict)
  }

  #ask(event: (ref: Ref) => Event, onVerdict?: (verdict: Verdict) => void): void {
    const life = this.life
    if (!life) return
    life.writing++
    const ref = this.#nextRef++
    life.waiting.set(ref, (verdict) => {
      life.writing--
      onVerdict?.(verdict)
    })
    this.send(event(ref))
  }

  protected override send(event: Event): void {
    super.send(event)
    const { life } = this
    if (life && event.kind === 'tick') checkBounds(this.id, life.engine, life.waiting.size - life.writing)
  }

  protected override perform(effect: Effect, life: PeerLife): void {
    if (effect.kind === 'cancel') life.cancels.get(effect.id)?.()
    else if (effect.kind === 'publish') {
      if (effect.topic === 'vote') this.#noteSent([textOf(effect.bytes)])
      this.world.gossip.publish(this, effect.topic, effect.bytes)
    } else if (effect.kind === 'verdict') {
      life.waiting.get(effect.ref)?.(effect.verdict)
      if (!life.waiting.delete(effect.ref))
        throw new Violation('engine', `${this.id} gave a message two verdicts`)
    } else super.perform(effect, life)
  }

  protected notice(notice: Notice): void {
    const { recorder, timeline, backlog } = this.world
    if (notice.kind === 'advanced') this.#noteHead(notice.head.transcript)
    else if (notice.kind === 'rewound') this.#noteHead(null)
    if (notice.kind === 'buffered') backlog.cohortOf(this.index)?.note(this.index, notice.bid)
    else if (notice.kind === 'banned') {
      const { index } = otherEnd(this.linkTo(notice.peer)!, this)
      recorder.ban(this.index, recorder.isHonest(index), notice.reason, notice.forMs)
    } else if (notice.kind === 'final-rival' && recorder.isHonest(this.index)) {
      this.#finality.check(this.chain, notice.rival, this.engine.clock.timeAt(this.nowMs))
    } else recorder.notice(this.index, notice, timeline.nowMs)
  }

  protected override call(call: HostCall, life: PeerLife, done: Done): void {
    const { id, name, args } = call
    if (name === 'build') {
      const { open } = args
      const proved = this.chain.holdsParentOf(open)
        ? this.world.ledger.build(open, this.conduct.choose?.(args.bids) ?? args.bids, this.signer)
        : null
      this.compute(proved ? keysIn(proved) * COST_MS.buildKey : 0, () => done(proved))
    } else if (name === 'fill') {
      // One at a time will do: a simulated disk has no write to save.
      const epochs = this.chain.holdsParentOf(args.open)
        ? [this.world.ledger.build(args.open, [], this.signer)]
        : []
      this.compute(epochs[0] ? keysIn(epochs[0]) * COST_MS.buildKey : 0, () => done(epochs))
    } else if (name === 'commit') {
      const keys = args.epochs.reduce((sum, { changes }) => sum + changes.length, 0)
      const commit = (): void => {
        const { epoch } = args.epochs[0]!
        if (epoch <= this.chain.certificates.latestEpoch && this.world.recorder.isHonest(this.index))
          throw new Violation('certificates', `${this.id} has undone certified epoch ${epoch}`)
        const timeMs = this.engine.clock.timeAt(this.nowMs)
        this.chain.commit(args.epochs, timeMs, args.passings)
        this.#finality.stored(this.chain, epoch, timeMs)
      }
      this.store(keys, commit, done)
    } else if (name === 'rewind') {
      this.store(0, () => this.chain.rewind(args.fromEpoch), done)
    } else if (name === 'replace') {
      this.store(0, () => this.chain.replace(args.epoch), done)
    } else if (name === 'saveWrite') {
      const write = copyOf(args.write)
      this.store(0, () => this.#writes.set(write.id, write), done)
    } else if (name === 'forgetWrite') {
      this.store(0, () => this.#writes.delete(args.id), done)
    } else if (name === 'saveCertificates') {
      this.store(0, () => this.chain.certificates.all.push(...args.certificates), done)
    } else if (name === 'saveNotary') {
      // A vote is sent only once it is stored, so a notary that waits for its disk is mute.
      if (!this.conduct.isMute) this.store(0, () => this.#saveNotary(args.record), done)
    } else if (name === 'mine') {
      this.#mine(id, args, life, done)
    } else super.call(call, life, done)
  }

  #mine(id: number, args: Calls['mine']['args'], life: PeerLife, done: Done): void {
    const { open, ops, parents, bits, maxTries } = args
    const { timeline } = this.world
    const startMs = timeline.nowMs
    const triesPerMs = this.machine.hashRate / 1000
    const needed = this.random.tries(bits)
    const tries = Math.min(needed, maxTries)
    const mined = (): Delta =>
      solve(unminedDelta(open, ops, parents, this.signer.publicKey), open, bits, this.signer, this.random)
    const finish = (result: Calls['mine']['result']): void => {
      this.work += result.tries
      done(result)
    }
    life.cancels.set(id, () => {
      life.cancels.delete(id)
      this.later(-Infinity, () =>
        finish({ delta: null, tries: Math.min(tries, Math.floor((timeline.nowMs - startMs) * triesPerMs)) }),
      )
    })
    this.later(startMs + COST_MS.job / this.world.scenario.cpuSpeed + tries / triesPerMs, () => {
      if (life.cancels.delete(id)) finish({ delta: needed === tries ? mined() : null, tries })
    })
  }
}

import { Heads } from '../../client/light/heads.ts'
import { equal } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import type { Notice } from '../../engine/effects.ts'
import { LightEngine } from '../../engine/light/light-engine.ts'
import { reporting } from '../../engine/tasks.ts'
import { DEFAULT_SETTINGS } from '../../node/settings.ts'
import { holdsAnchor } from '../../protocol/chain-view.ts'
import { defaultMaxAgeMs } from '../../protocol/clock.ts'
import type { ProvedState } from '../../protocol/multiproof.ts'
import { SIGIDX } from '../../protocol/tags/system.ts'
import { keyOf } from '../../protocol/tags/tag.ts'
import type { Machine } from '../topology.ts'
import { Violation } from '../violation.ts'
import { FinalityWatch } from './finality-watch.ts'
import type { Answer } from './requests.ts'
import { type Done, type HostCall, type Life, SimHost, type SimWorld } from './sim-host.ts'
import type { SimPeer } from './sim-peer.ts'
import { type Link, otherEnd } from './wires.ts'

/** While it has an honest peer, a read ends within this time, and as long again as its verifying takes. */
const MAX_READ_MS = 30_000
/** A run makes up to so many reads, about an epoch apart. Half the runs start with no saved heads. */
const MAX_READS = 4
/** Between runs it is off for up to this share of the scenario, and mostly for much less. */
const MAX_OFF_SHARE = 1 / 3
/** Its first read waits for its dials, which take some round trips. */
const DIAL_TRIPS = 5

type LightLife = Life & { engine: LightEngine }

/** A light client whose user starts it, reads a few times and stops it, over and over. */
export class SimLight extends SimHost<LightLife> {
  readonly gossips = false
  readonly #finality: FinalityWatch
  readonly #maxAgeMs: number
  #heads = new Heads(null, null)
  /** The links that have lost a request in this run. */
  readonly #lossy = new Set<Link<SimHost>>()
  #verifyingMs = 0

  constructor(world: SimWorld, machine: Machine) {
    super(world, machine, 'light client')
    this.#finality = new FinalityWatch(this.id, world.scenario)
    this.#maxAgeMs = defaultMaxAgeMs(world.scenario.epochMs)
  }

  answer(): Answer {
    return { response: 'unsupported', dragMs: 0 }
  }

  /** Runs again after a while, if the scenario lasts that long. */
  rest(): void {
    const { timeline, scenario } = this.world
    const endMs = scenario.epochs * scenario.epochMs
    const atMs = Math.max(0, timeline.nowMs) + this.random.next() ** 3 * MAX_OFF_SHARE * endMs
    if (atMs < endMs) timeline.at(atMs, () => this.#start())
  }

  #start(): void {
    const { scenario, schedule, ledger, wires, timeline } = this.world
    this.#heads = new Heads(this.random.chance(0.5) ? this.#heads : null, null)
    const engine = new LightEngine({
      schedule,
      policy: { reorgWindow: scenario.reorgWindow, finalityMs: scenario.finalityMs, anchor: null },
      skewMs: DEFAULT_SETTINGS.clockSkewMs,
      chain: this.#heads,
      notaries: this.world.notariesWith(this.#heads.notes),
      // A quarter of the runs verify from genesis, or from the heads that they saved.
      startsAtCertificate: scenario.notaries > 0 && this.random.chance(0.75),
      checks: ledger.checks,
      maxAgeMs: this.#maxAgeMs,
    })
    this.life = { engine, timerAtMs: Infinity }
    this.#lossy.clear()
    for (const link of this.links) {
      // Each run has a new identity, and remembers no ban.
      link.bannedUntilMs = -Infinity
      wires.dial(link, { atOnce: true })
    }
    const dialMs = 2 * DIAL_TRIPS * Math.max(...this.links.map((link) => link.latencyMs)) + 1
    this.later(timeline.nowMs + dialMs, () => this.#read(1 + this.random.below(MAX_READS)))
  }

  #read(left: number): void {
    const { timeline, scenario, recorder } = this.world
    const sinceMs = timeline.nowMs
    const verifiedBeforeMs = this.#verifyingMs
    const key = keyOf(SIGIDX, { epoch: this.random.below(scenario.epochs) })
    let isOver = false
    const checkTime = (): void => {
      const untilMs = sinceMs + MAX_READ_MS + this.#verifyingMs - verifiedBeforeMs
      if (isOver || this.#honestPeers(sinceMs).length === 0) return
      const problem = `${this.id} has an honest peer, and its read is held up for ${MAX_READ_MS / 1000} s`
      if (timeline.nowMs >= untilMs) throw new Violation('light', problem)
      this.later(untilMs, checkTime)
    }
    const finish = (result: ProvedState | Refusal): void => {
      isOver = true
      const outcome = result instanceof Refusal ? 'refused' : this.#judge(result, sinceMs)
      recorder.reads.push({ outcome, tookMs: Math.round(timeline.nowMs - sinceMs) })
      if (left > 1)
        this.later(timeline.nowMs + this.random.exponential(scenario.epochMs), () => this.#read(left - 1))
      else this.later(timeline.nowMs, () => this.stop())
    }
    this.later(sinceMs + MAX_READ_MS, checkTime)
    this.send({ kind: 'task', task: reporting(this.engine.reads.prove([key], undefined), finish) })
  }

  override stop(): void {
    super.stop()
    this.rest()
  }

  /**
   * The honest peers in reach all through a read, less any whose link has lost a request since the client started.
   */
  #honestPeers(sinceMs: number): SimPeer[] {
    return this.links
      .filter((link) => link.isUp && link.cuts === 0 && link.upSinceMs <= sinceMs && !this.#lossy.has(link))
      .map((link) => otherEnd(link, this) as SimPeer)
      .filter(({ index }) => this.world.recorder.isHonest(index))
  }

  /**
   * Checks a read. Its value may be off an honest peer's chain only if the fork rules (J11) prefer the other chain.
   */
  #judge({ epoch, root }: ProvedState, sinceMs: number): 'honest' | 'other' {
    const { scenario, recorder } = this.world
    const isOn = ({ chain }: SimPeer): boolean =>
      epoch === null || equal(chain.entry(epoch)?.root ?? new Uint8Array(), root)
    const isByWork =
      scenario.notaries === 0 && scenario.reorgWindow !== Infinity && this.engine.chain.rivals.length === 0
    // The client may rely on what a peer told it earlier, for as long as that head counts as fresh.
    const askedMs = sinceMs - this.#maxAgeMs - scenario.epochMs - 2 * scenario.clockSkewMs
    const work = this.#heads.head?.totalWork ?? 0n
    const wronged = this.#honestPeers(sinceMs).find(
      (peer) => !isOn(peer) && work < recorder.leastWork(peer.index, askedMs),
    )
    if (wronged && isByWork)
      throw new Violation(
        'light',
        `${this.id} gave a value of epoch ${epoch} from a lighter chain than ${wronged.id}'s`,
      )
    for (const peer of scenario.notaries > 0 ? this.#honestPeers(sinceMs) : [])
      this.#checkFinal(peer, epoch, askedMs)
    return recorder.wasHeld(root) ? 'honest' : 'other'
  }

  /** With notaries, a read must rest on a certificate as late as an honest peer's, on that peer's chain. */
  #checkFinal(peer: SimPeer, epoch: number | null, askedMs: number): void {
    const { final, finalEpoch } = this.engine.certificates
    const isBehind =
      (this.world.recorder.finalAtMs(peer.index, finalEpoch + 1) ?? Infinity) < askedMs &&
      peer.startedMs < askedMs
    const isOff =
      final &&
      finalEpoch <= peer.engine.certificates.finalEpoch &&
      !holdsAnchor(peer.chain, final.decision.anchor)
    if (
      isBehind ||
      isOff ||
      (final && !holdsAnchor(this.#heads, final.decision.anchor) && finalEpoch >= this.#heads.oldest)
    )
      throw new Violation(
        'light',
        `${this.id} gave a value of epoch ${epoch} that does not rest on ${peer.id}'s certificates`,
      )
  }

  protected notice(notice: Notice): void {
    if (notice.kind === 'confirmed') this.#heads.confirm(notice.epoch, this.nowMs)
    if (notice.kind === 'final-rival') this.#finality.check(this.#heads, notice.rival, this.nowMs)
  }

  protected override call(call: HostCall, life: LightLife, done: Done): void {
    const { name, args } = call
    if (name === 'commit') {
      const commit = (): void => {
        this.#heads.commit(args.epochs, args.passings)
        this.#finality.stored(this.#heads, args.epochs[0]!.epoch, this.nowMs)
      }
      this.store(0, commit, done)
    } else if (name === 'replace') {
      this.store(0, () => this.#heads.replace(args.epoch), done)
    } else if (name === 'restart') {
      this.store(0, () => this.#heads.restart(args.anchor), done)
    } else if (name === 'saveCertificates') {
      this.store(0, () => this.#heads.addCertificates(args.certificates), done)
    } else if (name === 'request') {
      super.call(call, life, (answer) => {
        if (answer === 'stalled') this.#lossy.add(this.linkTo(args.peer)!)
        done(answer)
      })
    } else {
      const freeAtMs = this.world.hardware.workerFreeAtMs(this.index)
      super.call(call, life, done)
      this.#verifyingMs += this.world.hardware.workerFreeAtMs(this.index) - freeAtMs
    }
  }
}

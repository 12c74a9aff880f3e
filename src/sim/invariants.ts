import { type Bytes, equal, mapKey, toHex } from '../core/bytes.ts'
import { BUFFER_BOUND } from '../engine/buffer.ts'
import { MAX_WAITING } from '../engine/candidates.ts'
import type { Ref } from '../engine/effects.ts'
import type { Engine } from '../engine/engine.ts'
import type { Event } from '../engine/events.ts'
import { MAX_PENDING, type WriteReport } from '../engine/outbox.ts'
import { MAX_EARLY } from '../engine/pool.ts'
import type { ChainSource } from '../engine/serve.ts'
import { CATEGORIES, CATEGORY_NAMES, perCategory } from '../protocol/constants.ts'
import { readDelta } from '../protocol/delta.ts'
import type { ProvedEpoch } from '../protocol/proved-epoch.ts'
import type { Write } from '../protocol/write.ts'
import type { Scenario } from './scenario.ts'
import { sum } from './statistics.ts'
import { Violation } from './violation.ts'

/** After the last fault, peers must agree within the longest of: this time, these epochs, and the run's length. */
const PATIENCE = { ms: 120_000, epochs: 20 }
/** Once they agree, pending writes get this many more epochs. */
const DRAIN_EPOCHS = 10
/** A scenario's operator acts once a split has lasted this many quiet epochs. */
const OPERATOR_EPOCHS = 10

const BUFFERED = perCategory((category) => `buffered ${CATEGORY_NAMES[category]} deltas`)

/** `unanswered` is how many messages and writes still wait for their verdicts. */
export function checkBounds(name: string, engine: Engine, unanswered: number): void {
  const { pool, candidates, outbox, peers, certifying } = engine
  function check(what: string, held: number, bound: number): void {
    if (held > bound) throw new Violation('bounds', `${name} has ${held} ${what}, and the bound is ${bound}`)
  }
  for (const category of CATEGORIES)
    check(BUFFERED[category], pool.buffer.count(category), BUFFER_BOUND[category])
  check('early deltas', pool.earlyCount, MAX_EARLY)
  check('waiting checkpoints', candidates.count, MAX_WAITING + peers.all().length)
  check('pending writes', outbox.pendingCount, MAX_PENDING)
  const proposals = certifying?.votes.waiting ?? 0
  check('messages with no verdict', unanswered, pool.earlyCount + candidates.count + proposals + 1)
}

/** An honest peer, simulated or live. */
export interface Member {
  readonly engine: Engine
  readonly chain: ChainSource
  readonly nowMs: number
  /** The operator's `fork switch`. */
  switchTo(transcript: Bytes): void
  /** An operator's command to a notary. */
  command(event: (ref: Ref) => Event): void
}

/** Honest peers that finality keeps from their neighbours' better chain. Only an operator can end that (J11). */
export interface Split {
  forkEpoch: number
  peers: number
}

/** A write that a peer has acknowledged. */
export interface Promised {
  write: Write
  peer: number
  /** Its peer has left for good, with its outbox. */
  isAbandoned: boolean
  /** The epochs that include it, on any chain. */
  places: { epoch: number; transcript: Bytes }[]
}

/** A notary that has lost its disk waits for the others' next certificate. If they need it for that, its operator acts. */
function resumeNotaries(members: readonly Member[]): void {
  for (const member of members)
    if (member.engine.certifying?.notary?.state === 'abstaining')
      member.command((ref) => ({ kind: 'resume-voting', ref }))
}

/** Holds honest peers to their promises: one chain in the end, with each acknowledged write on it at most once. */
export class Judge {
  readonly promised: Promised[] = []
  split: Split | null = null
  /** The last epoch that all were seen to hold. */
  agreedEpoch = -1
  quietEpochs = 0
  readonly #scenario: Scenario
  readonly #byPayload = new Map<string, Promised>()
  readonly #seen = new Set<string>()
  /** For each peer, its outbox's attempts plus nonces at the last check, and the epochs since that sum last moved. */
  readonly #effort = new Map<number, { amount: number; idleEpochs: number }>()
  #agreedEpochs = 0
  #splitEpochs = 0

  constructor(scenario: Scenario) {
    this.#scenario = scenario
  }

  acknowledge(peer: number, write: Write): void {
    const promised = { write, peer, isAbandoned: false, places: [] }
    this.promised.push(promised)
    for (const { payload } of write.ops) this.#byPayload.set(toHex(payload), promised)
  }

  abandon(peer: number): void {
    for (const promised of this.promised) promised.isAbandoned ||= promised.peer === peer
  }

  /** A peer's chain now ends with these epochs. */
  advanced(chain: ChainSource, epochs: readonly ProvedEpoch[]): void {
    for (const { epoch, transcript, deltas } of epochs) {
      if (this.#seen.has(mapKey(transcript))) continue
      this.#seen.add(mapKey(transcript))
      for (const delta of deltas) {
        const promised = this.#byPayload.get(toHex(readDelta(delta).ops[0]!.payload))
        if (!promised) continue
        const earlier = this.epochOf(promised, chain)
        if (earlier !== undefined)
          throw new Violation(
            'writes',
            `write ${promised.write.id} is in epochs ${earlier} and ${epoch} of one chain`,
          )
        promised.places.push({ epoch, transcript })
      }
    }
  }

  epochOf({ places }: Promised, chain: ChainSource): number | undefined {
    return places.find(({ epoch, transcript }) =>
      equal(chain.entry(epoch)?.transcript ?? new Uint8Array(), transcript),
    )?.epoch
  }

  /** Call it once in each epoch after the last fault. True when the run is over. */
  isSettled(members: readonly Member[]): boolean {
    const { epochs, epochMs } = this.#scenario
    this.quietEpochs++
    const last = members.reduce((least, { chain }) => Math.min(least, chain.head?.epoch ?? -1), Infinity)
    const differs = members.findIndex(
      ({ chain }) =>
        last >= 0 && !equal(chain.entry(last)!.transcript, members[0]!.chain.entry(last)!.transcript),
    )
    const isCurrent = last >= epochs + Math.floor(this.quietEpochs / 2) - 1
    const isPatient = this.quietEpochs < Math.max(PATIENCE.ms / epochMs, PATIENCE.epochs, epochs)
    if (this.#scenario.operator && this.quietEpochs >= OPERATOR_EPOCHS) resumeNotaries(members)
    if (isCurrent && differs < 0) {
      this.agreedEpoch = last
      const isDrained = this.#checkWrites(members) || ++this.#agreedEpochs > DRAIN_EPOCHS
      return this.#checkFinality(members, isPatient) && isDrained
    }
    this.#checkSplits(members, isPatient)
    if (isPatient) return false
    const laggard = members.findIndex(({ chain }) => (chain.head?.epoch ?? -1) === last)
    const problem =
      differs < 0
        ? `peer ${laggard} is still at epoch ${last}`
        : `peers 0 and ${differs} differ at epoch ${last}`
    throw new Violation('agreement', `after ${this.quietEpochs} quiet epochs, ${problem}`)
  }

  /** Whether every peer holds a certificate from after the last fault, which covers every write that has landed. */
  #checkFinality(members: readonly Member[], isPatient: boolean): boolean {
    if (this.#scenario.notaries === 0) return true
    const landed = this.promised.map((promised) => this.epochOf(promised, members[0]!.chain) ?? 0)
    const wanted = landed.reduce((a, b) => Math.max(a, b), this.#scenario.epochs)
    const laggard = members.findIndex(({ engine }) => engine.certificates.finalEpoch < wanted)
    if (laggard < 0 || isPatient) return laggard < 0
    const { finalEpoch } = members[laggard]!.engine.certificates
    if (finalEpoch >= this.#scenario.epochs + this.quietEpochs / 2) return true
    throw new Violation(
      'resumption',
      `after ${this.quietEpochs} quiet epochs, peer ${laggard} has nothing final after epoch ${finalEpoch}`,
    )
  }

  /** Records a split. A simulated operator then switches the peers over; with no operator, the run fails. */
  #checkSplits(members: readonly Member[], isPatient: boolean): void {
    const { operator } = this.#scenario
    const stranded = members.filter(
      ({ engine }) =>
        engine.chain.rivals.length > 0 && engine.peers.all().some((peer) => peer.standing === 'rival'),
    )
    if (stranded.length === 0 || (operator ? ++this.#splitEpochs < OPERATOR_EPOCHS : isPatient)) return
    const forkEpoch = Math.min(
      ...stranded.flatMap(({ engine }) => engine.chain.rivals.map((rival) => rival.forkEpoch)),
    )
    this.split ??= { forkEpoch, peers: stranded.length }
    if (!operator) {
      const cure = 'each needs "joindag fork switch", which "operator: true" simulates'
      const problem = `${stranded.length} of ${members.length} peers refuse a better chain from final epoch ${forkEpoch}`
      throw new Violation('split', `${problem}; ${cure}`)
    }
    for (const member of stranded)
      for (const { transcript } of member.engine.chain.rivals) member.switchTo(transcript)
  }

  /** Whether every write has landed or been dropped. */
  #checkWrites(members: readonly Member[]): boolean {
    const pending = new Map<number, WriteReport[]>()
    for (const promised of this.promised) {
      if (promised.isAbandoned) continue
      const { peer, write } = promised
      const { engine, chain, nowMs } = members[peer]!
      const report = engine.outbox.report(write.id, nowMs)
      const epoch = this.epochOf(promised, chain)
      const broken = (problem: string): Violation =>
        new Violation('writes', `write ${write.id} of peer ${peer} ${problem}`)
      if (!report && epoch === undefined) throw broken('is neither on its chain nor in its outbox')
      // A store shows an epoch a moment before its engine does.
      if (report && report.landed?.epoch !== epoch && engine.chain.head === chain.head)
        throw broken(
          `is ${report.status} by its outbox, and ${epoch === undefined ? 'not on' : `in epoch ${epoch} of`} its chain`,
        )
      if (report && report.status !== 'dropped' && (epoch ?? Infinity) > this.agreedEpoch)
        pending.set(peer, [...(pending.get(peer) ?? []), report])
    }
    for (const [peer, reports] of pending) this.#checkEffort(peer, members[peer]!, reports)
    return pending.size === 0
  }

  /**
   * Fails a peer that keeps up with the clock, yet does nothing for its pending writes. It need only try: a write
   * may be waiting for its turn, or cost more than the peer can mine in an epoch.
   */
  #checkEffort(peer: number, { engine, nowMs }: Member, unagreed: WriteReport[]): void {
    const reports = unagreed.filter(({ status }) => status === 'pending')
    const amount = sum(reports.map(({ write }) => write.attempts.length + write.spentWork))
    const earlier = this.#effort.get(peer)
    const isIdle =
      reports.length > 0 &&
      earlier?.amount === amount &&
      engine.chain.open.epoch >= engine.clock.epochAt(nowMs)
    const idleEpochs = isIdle ? earlier.idleEpochs + 1 : 0
    this.#effort.set(peer, { amount, idleEpochs })
    if (idleEpochs >= DRAIN_EPOCHS - 1)
      throw new Violation(
        'writes',
        `peer ${peer} has done nothing for write ${reports[0]!.write.id} in ${idleEpochs} epochs`,
      )
  }
}

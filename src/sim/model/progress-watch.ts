import { holdsAnchor } from '../../protocol/chain-view.ts'
import { CAP, DATA } from '../../protocol/constants.ts'
import { categoryOf } from '../../protocol/delta.ts'
import type { Promised } from '../invariants.ts'
import { hostileSeats } from '../seats.ts'
import { sum } from '../statistics.ts'
import { Violation } from '../violation.ts'
import type { SimWorld } from './sim-host.ts'
import type { SimPeer } from './sim-peer.ts'
import { otherEnd } from './wires.ts'

/** A write must be settled within this many fair epochs in a row, plus the reorg window. */
const PROGRESS_EPOCHS = 12
/** A wider window is not waited out: a write counts as settled once this many epochs follow it. */
const MAX_DEPTH = 8

// What makes an epoch fair. docs/simulator.md states the same limits.
const MAX_LOSS = 0.02
const MAX_ADVERSARY_SHARE = 1 / 4
/** The shares of an epoch that the way to a builder and back, and mining a peer's pending writes, may take. */
const MAX_TRIP_SHARE = 0.6
const MAX_MINING_SHARE = 0.1
/** One hop there and back: a checkpoint, a request for its deltas and a delta; and the work of handling them. */
const HOP = { latencies: 6, workMs: 10 }
/** The zero bits that a write's own cost and a full epoch's cutoff add to a threshold, at most. */
const COST_BITS = 5
/** A node that has just started may wait this long to check the chains that its peers claim. */
const START_MS = 20_000

/** Honest peers that have been joined to a builder all through an epoch. */
interface Island {
  /** For each of its peers, the time of a round trip from the island's first builder. */
  tripsMs: Map<SimPeer, number>
  /** A peer with a heavier chain has just rejoined it, so the epochs that it built meanwhile will be undone. */
  isHealing: boolean
}

/** The nonces that it takes to fill an epoch's data category with the least deltas that score. */
const priceOfFullEpoch = ({ engine }: SimPeer): number =>
  CAP[DATA] * 2 ** (engine.chain.open.thresholds[DATA] + 3)

/** It knows of a certified chain that no peer in reach holds. Whatever it built would be undone, so it waits. */
function isStranded({ engine: { certificates } }: SimPeer, peers: SimPeer[]): boolean {
  const [first] = certificates.pending
  return !!first && !peers.some(({ chain }) => holdsAnchor(chain, first.decision.anchor))
}

/** Checks that writes land during fair epochs: those whose faults the network is meant to survive. */
export class ProgressWatch {
  readonly #world: SimWorld
  readonly #honest: readonly SimPeer[]
  readonly #adversaryWork: () => number
  /** For each write that is not settled: its fair epochs in a row, and the nonces tried in them. */
  readonly #streaks = new Map<Promised, { epochs: number; honestWork: number; adversaryWork: number }>()
  #workBefore: { peers: number[]; adversaries: number }

  constructor(world: SimWorld, honest: readonly SimPeer[], adversaryWork: () => number) {
    this.#world = world
    this.#honest = honest
    this.#adversaryWork = adversaryWork
    this.#workBefore = { peers: honest.map(() => 0), adversaries: 0 }
  }

  #islandOf(builder: SimPeer, sinceMs: number): Island {
    const tripsMs = new Map([[builder, 0]])
    const workOf = ({ chain }: SimPeer): bigint => chain.head?.totalWork ?? 0n
    const hopWorkMs = HOP.workMs / this.#world.scenario.cpuSpeed
    let isHealing = false
    for (const queue = [builder]; queue.length > 0; ) {
      for (const from of queue.splice(0)) {
        for (const link of from.links) {
          const to = this.#honest[otherEnd(link, from).index]
          if (!to || !link.isUp || link.cuts > 0 || link.upSinceMs > sinceMs) continue
          const tripMs = tripsMs.get(from)! + HOP.latencies * link.latencyMs + hopWorkMs
          if (tripMs >= (tripsMs.get(to) ?? Infinity)) continue
          const isAhead = workOf(to) > workOf(builder) || builder.engine.certificates.pending.length > 0
          isHealing ||= link.upSinceMs > sinceMs - this.#world.scenario.epochMs && isAhead
          tripsMs.set(to, tripMs)
          queue.push(to)
        }
      }
    }
    return { tripsMs, isHealing }
  }

  /** For each peer that a builder can serve in time, the nonces that its island has tried in this epoch. */
  #served(): Map<SimPeer, number> {
    const { scenario, timeline } = this.#world
    const served = new Map<SimPeer, number>()
    const seen = new Set<SimPeer>()
    const sinceMs = timeline.nowMs - scenario.epochMs
    const isReady = (peer: SimPeer): boolean =>
      peer.engine.sync.isReady || peer.startedMs < timeline.nowMs - START_MS
    const builds = (peer: SimPeer): boolean => peer.isOnline && peer.engine.isFollowedBuilder
    for (const builder of this.#honest.filter(builds)) {
      if (seen.has(builder) || builder.startedMs > sinceMs) continue
      const { tripsMs, isHealing } = this.#islandOf(builder, sinceMs)
      const peers = [...tripsMs.keys()]
      for (const peer of peers) seen.add(peer)
      // A builder with no peer in reach does not build, and splits have an invariant of their own.
      const isAlone = peers.length === 1 && scenario.peers > 1
      if (isAlone || isHealing || !peers.every(isReady) || peers.some((peer) => peer.isSplit)) continue
      if (isStranded(builder, peers)) continue
      const builders = peers.filter(builds)
      const spreadMs = Math.max(...builders.map((peer) => tripsMs.get(peer)!)) + 2 * scenario.clockSkewMs
      const work = sum(peers.map((peer) => peer.work - this.#workBefore.peers[peer.index]!))
      for (const peer of peers)
        if (tripsMs.get(peer)! + spreadMs <= MAX_TRIP_SHARE * scenario.epochMs) served.set(peer, work)
    }
    return served
  }

  /** Whether the write's peer can mine it in time, and there is room for it. */
  #isAffordable({ write }: Promised, { engine, machine }: SimPeer): boolean {
    const { open, head } = engine.chain
    const category = categoryOf(write.ops)
    const tries = 2 ** (open.thresholds[category] + COST_BITS + write.surplus) * engine.outbox.pendingCount
    const miningMs = (1000 * tries) / machine.hashRate
    return (
      miningMs <= MAX_MINING_SHARE * engine.clock.epochMs && head?.score.counts[category] !== CAP[category]
    )
  }

  #isWaiting(promised: Promised, depth: number): boolean {
    const peer = this.#honest[promised.peer]!
    if (promised.isAbandoned || !peer.isOnline) return false
    const { outbox, chain, certificates } = peer.engine
    const found = outbox.find(promised.write.id)
    if (!found) return false
    if (!found.landed) return !found.write.dropReason
    return found.landed.epoch > Math.max(chain.head!.epoch - depth, certificates.finalEpoch)
  }

  /** Call it once in each epoch. */
  check(): void {
    const { scenario, recorder, wires, timeline } = this.#world
    const depth = Math.min(scenario.reorgWindow, MAX_DEPTH)
    const adversaries = this.#adversaryWork()
    // Where honest notaries serve, no amount of work may keep a write out of an epoch that has room for it.
    const isWorkMoot =
      scenario.notaries > 0 &&
      hostileSeats(scenario).length === 0 &&
      timeline.nowMs > (scenario.notariesFrom + 1) * scenario.epochMs
    const adversaryWork = isWorkMoot ? 0 : adversaries - this.#workBefore.adversaries
    // With an unbounded reorg window, a rival needs no more work (J11), so one delta can void any number of epochs.
    const areClocksRight = this.#honest.every(({ clockErrorMs }) => clockErrorMs === 0)
    const isFair =
      areClocksRight && wires.loss <= MAX_LOSS && (scenario.reorgWindow !== Infinity || adversaryWork === 0)
    const served = isFair ? this.#served() : new Map<SimPeer, number>()
    this.#workBefore = { peers: this.#honest.map((peer) => peer.work), adversaries }

    for (const promised of recorder.judge.promised) {
      const peer = this.#honest[promised.peer]!
      const streak = this.#streaks.get(promised) ?? { epochs: 0, honestWork: 0, adversaryWork: 0 }
      this.#streaks.delete(promised)
      if (!served.has(peer) || !this.#isWaiting(promised, depth) || !this.#isAffordable(promised, peer))
        continue
      streak.epochs++
      // An adversary has only one checkpoint to outweigh, however many writes have piled up.
      streak.honestWork += Math.min(served.get(peer)!, priceOfFullEpoch(peer))
      streak.adversaryWork += adversaryWork
      if (streak.epochs <= PROGRESS_EPOCHS + depth) this.#streaks.set(promised, streak)
      else if (streak.adversaryWork <= MAX_ADVERSARY_SHARE * streak.honestWork) {
        const cost = `adversaries tried ${streak.adversaryWork} nonces in them`
        throw new Violation(
          'progress',
          `write ${promised.write.id} of ${peer.id} is not settled after ${streak.epochs - 1} fair epochs; ${cost}`,
        )
      }
    }
  }
}

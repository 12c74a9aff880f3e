import { messageOf, Refusal } from '../core/refusal.ts'
import { holdsAnchor } from '../protocol/chain-view.ts'
import { loadAdversary } from './adversary.ts'
import { Actor, type Waiting } from './model/actor.ts'
import { ProgressWatch } from './model/progress-watch.ts'
import type { SimWorld } from './model/sim-host.ts'
import { SimLight } from './model/sim-light.ts'
import { SimPeer } from './model/sim-peer.ts'
import { World } from './model/world.ts'
import { asPlayed } from './random-faults.ts'
import { Recorder } from './recorder.ts'
import { type AdversaryRow, type Metered, type Results, resultsOf } from './results.ts'
import type { Scenario } from './scenario.ts'
import { type Action, scriptOf } from './script.ts'
import { askForHandover } from './seats.ts'
import { sum } from './statistics.ts'
import { machinesOf, topologyOf } from './topology.ts'
import { Violation } from './violation.ts'

/** Peers are up and connected this long before epoch 0 opens. */
export const LEAD_MS = 2000
/** Peers are looked at this far through an epoch, when its checkpoint is not yet due. */
export const LOOK_SHARE = 0.6
/** A plug-in that waits this often with no time passing is in a loop. */
const MAX_WAITS_AT_ONCE = 100_000

export interface Progress {
  epoch: number
  epochs: number
}

export type OnProgress = (progress: Progress) => void

function perform({ wires, recorder, timeline, watch }: SimWorld, peers: SimPeer[], action: Action): void {
  if ('side' in action) {
    wires.setSplit(action.side, action.kind === 'split')
    return
  }
  const index = action.peer
  const peer = peers[index]!
  if (action.kind === 'write') {
    const { write } = action
    peer.write(write, ({ verdict }) => verdict === 'accept' && recorder.judge.acknowledge(index, write))
  } else if (action.kind === 'step-clock') {
    peer.catchUp()
    peer.clockErrorMs += action.byMs
  } else if (action.kind === 'stop') {
    // No protocol survives the loss of every copy of a certified chain, so the last disk that has it is spared.
    const latest = watch?.latest
    const forGood =
      action.forGood && (!latest || peers.some((other) => other !== peer && holdsAnchor(other.chain, latest)))
    peer.stop({ forGood })
    if (forGood) recorder.judge.abandon(index)
  } else {
    recorder.started(index, peer.chain, timeline.nowMs)
    peer.start()
  }
}

/** Each adversary is an ordinary peer until its first epoch, and is gone after its last. */
async function addAdversaries(world: SimWorld): Promise<() => AdversaryRow[]> {
  const { scenario, timeline, wires, hosts: peers } = world
  const rows: (() => AdversaryRow)[] = []
  for (const { kind, count, hashRate, from, to, notary, options } of scenario.adversaries) {
    const { builds = false, defaults, run } = await loadAdversary(kind)
    const machine = {
      isBuilder: builds || notary,
      isNotary: notary,
      hashRate,
      bytesPerMs: scenario.uplinkMbps[1] * 125,
      skewMs: 0,
    }
    for (let i = 0; i < count; i++) {
      const peer = new SimPeer(world, machine)
      for (const other of peer.random.sample(scenario.degree, scenario.peers))
        wires.join(peer, peers[other]!, peer.random.within(scenario.latencyMs))
      const actor = new Actor(world, peer)
      let task: Waiting | undefined
      function resume(waits: number): void {
        if (!peer.isOnline) return
        try {
          task ??= run(actor, { ...defaults, ...options })
          const { done, value } = task.next()
          if (done) return
          if (!Number.isFinite(value))
            throw new Error('it must wait with "yield* me.…", and for a finite time')
          if (waits > MAX_WAITS_AT_ONCE) throw new Error('it loops, and lets no time pass')
          const isAtOnce = value <= timeline.nowMs
          timeline.at(value, () => resume(isAtOnce ? waits + 1 : 0))
        } catch (cause) {
          if (cause instanceof Violation) throw cause
          const place = /\S+:\d+:\d+/.exec((cause as Error).stack ?? '')?.[0].replace(/^\(/, '')
          throw new Refusal(
            'ADVERSARY_FAILED',
            `the adversary ${kind} failed${place ? ` at ${place}` : ''}: ${messageOf(cause)}`,
          )
        }
      }
      timeline.at(-LEAD_MS, () => peer.start())
      timeline.at(from * scenario.epochMs, () => resume(0))
      timeline.at(Math.min(to, scenario.epochs) * scenario.epochMs, () => actor.leave())
      rows.push(() => ({
        kind: kind.replace(/.*[\\/]/, ''),
        work: actor.work,
        counts: actor.counts,
        ...wires.trafficOf(peer),
      }))
    }
  }
  return () => rows.map((row) => row())
}

/** Each light client has one honest peer or two, and every adversary as a peer too. */
function addLightClients(world: SimWorld): void {
  const { scenario, wires, recorder } = world
  const peers = [...world.hosts]
  for (let i = 0; i < scenario.lightClients; i++) {
    const machine = {
      isBuilder: false,
      isNotary: false,
      hashRate: 1,
      bytesPerMs: scenario.uplinkMbps[0] * 125,
      skewMs: 0,
    }
    const light = new SimLight(world, machine)
    const honest = light.random.sample(1 + light.random.below(2), scenario.peers)
    for (const index of honest) recorder.watchWork(index)
    for (const peer of [...honest.map((index) => peers[index]!), ...peers.slice(scenario.peers)])
      wires.join(light, peer, light.random.within(scenario.latencyMs))
    light.rest()
  }
}

/** Runs a scenario in virtual time. The results depend on the scenario and its seed alone. */
export async function simulate(given: Scenario, onProgress?: OnProgress): Promise<Results> {
  const scenario = asPlayed(given)
  const { epochs, epochMs } = scenario
  const recorder = new Recorder(scenario)
  const world: SimWorld = new World(scenario, recorder)
  const { timeline, wires, gossip } = world
  timeline.nowMs = -LEAD_MS
  const honest = machinesOf(scenario).map((machine) => new SimPeer(world, machine))
  for (const { ends, latencyMs } of topologyOf(scenario))
    wires.join(honest[ends[0]]!, honest[ends[1]]!, latencyMs)
  const adversaries = await addAdversaries(world)
  addLightClients(world)
  const progress = new ProgressWatch(world, honest, () => sum(adversaries().map(({ work }) => work)))

  const starts = honest.map(({ index }): Action => ({ kind: 'start', peer: index, atMs: -LEAD_MS }))
  for (const action of [...starts, ...scriptOf(scenario)].sort((a, b) => a.atMs - b.atMs || 0))
    timeline.at(action.atMs, () => perform(world, honest, action))
  timeline.at(0, () => Object.assign(wires, { loss: scenario.loss }))
  timeline.at(epochs * epochMs, () => Object.assign(wires, { loss: 0 }))

  const meter = (): Metered => ({
    overMs: timeline.nowMs,
    peers: honest.map((peer) => wires.trafficOf(peer)),
  })
  let traffic: Metered | undefined
  let violation: Violation | null = null
  try {
    for (let epoch = 0; epoch <= epochs || !recorder.judge.isSettled(honest); epoch++) {
      timeline.runUntil((epoch + LOOK_SHARE) * epochMs)
      for (const peer of honest) peer.catchUp()
      gossip.sweep()
      progress.check()
      for (const peer of honest) if (peer.isOnline) askForHandover(scenario, peer, epoch)
      if (epoch === epochs) traffic = meter()
      onProgress?.({ epoch, epochs })
    }
  } catch (error) {
    if (error instanceof Refusal && error.code === 'ADVERSARY_FAILED') throw error
    violation = error instanceof Violation ? error : new Violation('engine', `it threw: ${messageOf(error)}`)
    // The results read each engine, and a faulty one must not run again.
    for (const { index } of honest) world.backlog.take(index)
  }
  return resultsOf(scenario, recorder, {
    mode: 'simulated',
    durationMs: timeline.nowMs,
    violation,
    members: honest.map((peer) => (peer.isOnline ? peer : null)),
    traffic: traffic ?? meter(),
    adversaries: adversaries(),
    honestKeys: honest.filter(({ machine }) => machine.isBuilder).map(({ signer }) => signer.publicKey),
  })
}

// What is done to a network, and when. A simulated run and a live one play the same script.
import { encodeOp, type Op } from '../client/ops.ts'
import type { Write } from '../protocol/write.ts'
import { Random } from './random.ts'
import type { Scenario, Workload } from './scenario.ts'

export type Action = { atMs: number } & (
  | { kind: 'write'; peer: number; write: Write }
  /** With `forGood` its disk is lost, and the peer that starts in its place is a new one. */
  | { kind: 'stop'; peer: number; forGood: boolean }
  | { kind: 'start'; peer: number }
  | { kind: 'step-clock'; peer: number; byMs: number }
  | { kind: 'split' | 'heal'; side: ReadonlySet<number> }
)

const NO_OWNER = new Uint8Array(32)

/** Each op names its write, so that a chain shows which writes it holds. */
const OPS: Record<Workload['category'], (key: string, name: string, n: number) => Op> = {
  data: (topic, item, ord) => ({ tag: 'log', scope: 'sim', topic, item, ord }),
  rank: (metric, item, score) => ({ tag: 'top', scope: 'sim', metric, item, score }),
  gov: (schemaId, objId) => ({ tag: 'schema', schemaId, objId }),
}

/** The share of its peak rate at which a workload runs. */
function intensity({ shape, burstEpochs, restEpochs }: Workload, age: number, length: number): number {
  if (shape === 'bursty') return Number(age % (burstEpochs + restEpochs) < burstEpochs)
  return shape === 'rising' ? age / length : 1
}

function* writesOf(
  { seed, epochs, epochMs, peers }: Scenario,
  workload: Workload,
  index: number,
): Generator<Action> {
  const random = new Random(seed, `workload ${index}`)
  const { from, category, surplus, maxWork, perEpoch } = workload
  const length = Math.min(workload.to, epochs) - from
  const writers = random.sample(Math.min(workload.writers, peers), peers)
  const gap = (): number => random.exponential(1 / perEpoch)
  for (let age = gap(), n = 0; age < length; age += gap()) {
    if (!random.chance(intensity(workload, age, length))) continue
    const id = `${index}-${n++}`
    const keys = new Set<number>()
    while (keys.size < workload.ops) keys.add(random.below(workload.keys))
    const ops = [...keys].map((key) => encodeOp(OPS[category](`key ${key}`, `write ${id}`, n), NO_OWNER))
    const atMs = (from + age) * epochMs
    const progress = { spentWork: 0, attempts: [], lastDelta: null, dropReason: null }
    const write = { id, createdMs: Math.round(atMs), ops, surplus, maxWork, ...progress }
    yield { kind: 'write', atMs, peer: random.pick(writers), write }
  }
}

function* outagesOf(scenario: Scenario): Generator<Action> {
  const { seed, epochs, epochMs, peers, crashes, churn } = scenario
  const random = new Random(seed, 'outages')
  const perEpoch = crashes.perEpoch + churn.perEpoch
  const backAt = new Map<number, number>()
  const gap = (): number => random.exponential(1 / perEpoch)
  for (let at = gap(); at < epochs; at += gap()) {
    const peer = random.below(peers)
    const forGood = random.chance(churn.perEpoch / perEpoch)
    if (at <= (backAt.get(peer) ?? -1)) continue
    const back = Math.min(epochs, at + random.within((forGood ? churn : crashes).downEpochs))
    backAt.set(peer, back)
    yield { kind: 'stop', atMs: at * epochMs, peer, forGood }
    yield { kind: 'start', atMs: back * epochMs, peer }
  }
}

function* partitionsOf({ seed, epochs, epochMs, peers, partitions }: Scenario): Generator<Action> {
  const random = new Random(seed, 'partitions')
  for (const { from, to, share } of partitions) {
    const side = new Set(random.sample(Math.round(share * peers), peers))
    yield { kind: 'split', atMs: from * epochMs, side }
    yield { kind: 'heal', atMs: Math.min(to, epochs) * epochMs, side }
  }
}

/** A clock that is wrong from epoch 0 on was wrong before its peer started. */
function* clockStepsOf({ epochs, epochMs, peers, clockSteps }: Scenario): Generator<Action> {
  for (const {
    from,
    to,
    byMs,
    peers: [first, last],
  } of clockSteps) {
    for (let peer = Math.ceil(first); peer <= Math.min(last, peers - 1); peer++) {
      yield {
        kind: 'step-clock',
        atMs: from === 0 ? -Infinity : from * epochMs,
        peer,
        byMs: Math.round(byMs),
      }
      yield { kind: 'step-clock', atMs: Math.min(to, epochs) * epochMs, peer, byMs: -Math.round(byMs) }
    }
  }
}

/** In order of time. When the scenario's epochs are over, every fault has ended. */
export function scriptOf(scenario: Scenario): Action[] {
  const writes = scenario.workloads.flatMap((workload, i) => [...writesOf(scenario, workload, i)])
  const faults = [...outagesOf(scenario), ...partitionsOf(scenario), ...clockStepsOf(scenario)]
  return [...faults, ...writes].sort((a, b) => a.atMs - b.atMs || 0)
}

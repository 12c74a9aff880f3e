import { type Bytes, equal, toHex } from '../core/bytes.ts'
import { decodeCheckpoint } from '../protocol/checkpoint.ts'
import { Clock } from '../protocol/clock.ts'
import { type PerCategory, T0 } from '../protocol/constants.ts'
import type { Member, Split } from './invariants.ts'
import type { Traffic } from './model/wires.ts'
import type { Ban, Fork, Recorder } from './recorder.ts'
import type { Scenario } from './scenario.ts'
import { mean, quantile, rounded, sum } from './statistics.ts'
import type { Violation } from './violation.ts'

/** A run's figures, each with its meaning. They are of the honest peers, unless they say otherwise. */
export const METRICS = {
  writes: 'Writes acknowledged',
  included: 'Writes on the agreed chain',
  dropped: 'Writes given up, or lost with their peer',
  pending: 'Writes still pending',
  deltasPerEpoch: 'Deltas an epoch',
  inclusionMedianMs: 'Inclusion delay, median (ms)',
  inclusionP95Ms: 'Inclusion delay, 95th percentile (ms)',
  agreementMedianMs: 'Time to agreement, median (ms)',
  agreementP95Ms: 'Time to agreement, 95th percentile (ms)',
  finalityMedianMs: 'Time until a write is certified, median (ms)',
  finalityMaxMs: 'Time until a write is certified, longest (ms)',
  forks: 'Forks',
  maxForkDepth: 'Deepest fork (epochs)',
  workPerWrite: 'Work per included write (tries)',
  attemptsPerWrite: 'Attempts per included write',
  sentKBps: 'Sent by a peer, mean (kB/s)',
  maxSentKBps: 'Sent by the busiest peer (kB/s)',
  honestBans: 'Honest peers dropped',
  adversaryBans: 'Adversaries dropped',
  adversaryWork: "Adversaries' work (tries)",
  adversaryEpochs: "Adversaries' checkpoints on the agreed chain",
  lightReads: "Light clients' reads",
  refusedReads: 'Reads that ended in an error',
  otherChainReads: 'Reads from a chain that no honest peer held',
  slowestReadMs: 'Slowest read (ms)',
  splits: 'Splits that needed an operator',
  quietEpochs: 'Quiet epochs until all was settled',
  violations: 'Broken invariants',
} as const

export type Metric = keyof typeof METRICS
export type Summary = Record<Metric, number | null>

export interface EpochRow {
  epoch: number
  deltas: number
  thresholds: PerCategory<number>
  kthZ: PerCategory<number>
  /** From when its checkpoint was due until the last peer that was up had taken it for good. */
  agreementMs: number | null
  workPerWrite: number | null
  checkpointBytes: number
  isAdversarys: boolean
}

export interface WriteRow {
  id: string
  peer: number
  createdMs: number
  status: 'included' | 'dropped' | 'pending'
  epoch: number | null
  /** Until its own peer had taken that epoch for good. */
  delayMs: number | null
  /** Until its own peer held a certificate that covers it. */
  finalMs: number | null
  attempts: number | null
  work: number | null
}

export interface AdversaryRow extends Traffic {
  kind: string
  work: number
  counts: Record<string, number>
}

export interface Results {
  scenario: string
  seed: number
  mode: 'simulated' | 'live'
  epochMs: number
  durationMs: number
  /** The time over which `peers` counts bytes: the scripted epochs, without the quiet that follows. */
  trafficMs: number
  /** The agreed chain's last epoch. */
  head: { epoch: number; root: string } | null
  violation: { invariant: Violation['invariant']; atMs: number; message: string } | null
  split: Split | null
  summary: Summary
  epochs: EpochRow[]
  forks: Fork[]
  bans: Ban[]
  adversaries: AdversaryRow[]
  peers: (Traffic & { peer: number })[]
  writes: WriteRow[]
}

export interface Metered {
  overMs: number
  peers: Traffic[]
}

export interface Ending {
  mode: Results['mode']
  durationMs: number
  violation: Violation | null
  /** Null for a peer that is down. */
  members: (Member | null)[]
  traffic: Metered
  adversaries: AdversaryRow[]
  honestKeys: Bytes[]
}

const known = (values: (number | null)[]): number[] => values.filter((value) => value !== null)

function writeRows(recorder: Recorder, members: Ending['members'], { chain }: Member): WriteRow[] {
  return recorder.judge.promised.map((promised) => {
    const { write, peer, isAbandoned } = promised
    const report = members[peer]?.engine.outbox.report(write.id, members[peer].nowMs)
    const epoch = recorder.judge.epochOf(promised, chain) ?? null
    const taken = epoch === null ? undefined : recorder.taking(peer, epoch, chain.entry(epoch)!.transcript)
    const finalAtMs = epoch === null || isAbandoned ? undefined : recorder.finalAtMs(peer, epoch)
    const isDropped = isAbandoned || report?.status === 'dropped'
    return {
      id: write.id,
      peer,
      createdMs: write.createdMs,
      status: epoch !== null ? 'included' : isDropped ? 'dropped' : 'pending',
      epoch,
      delayMs: taken && !isAbandoned ? Math.round(taken.atMs - write.createdMs) : null,
      finalMs: finalAtMs === undefined ? null : Math.round(finalAtMs - write.createdMs),
      attempts: report?.write.attempts.length ?? null,
      work: report?.write.spentWork ?? null,
    }
  })
}

function epochRows(
  scenario: Scenario,
  recorder: Recorder,
  { chain }: Member,
  writes: WriteRow[],
  honestKeys: Bytes[],
): EpochRow[] {
  const clock = new Clock({ epoch: 0, opensAtMs: 0, epochMs: scenario.epochMs })
  const length = Math.min(scenario.epochs, (chain.head?.epoch ?? -1) + 1)
  const works = Array.from({ length }, (): number[] => [])
  for (const { epoch, work } of writes) if (epoch !== null && work !== null) works[epoch]?.push(work)
  return works.map((work, epoch) => {
    const { transcript, score } = chain.entry(epoch)!
    const { checkpoint, deltas } = chain.epochBytes(epoch)!
    const { publicKey } = decodeCheckpoint(checkpoint)
    const dueMs = clock.dueAtMs(epoch)
    const times = Array.from({ length: scenario.peers }, (_, peer) =>
      recorder.taking(peer, epoch, transcript),
    ).flatMap((taken) => (taken && taken.startedMs <= dueMs ? taken.atMs - dueMs : []))
    return {
      epoch,
      deltas: deltas.length,
      thresholds: chain.entry(epoch - 1)?.thresholds ?? T0,
      kthZ: score.kthZ,
      agreementMs: quantile(times.map(Math.round), 1),
      workPerWrite: mean(work),
      checkpointBytes: checkpoint.length,
      isAdversarys: !honestKeys.some((key) => equal(key, publicKey)),
    }
  })
}

/** Figures are of the first peer's chain, which is everyone's unless an invariant broke. */
export function resultsOf(scenario: Scenario, recorder: Recorder, ending: Ending): Results {
  const { mode, violation, members, traffic, adversaries, durationMs } = ending
  const { reads, judge } = recorder
  const witness = members.find((member) => member !== null)
  const writes = witness ? writeRows(recorder, members, witness) : []
  const epochs = witness ? epochRows(scenario, recorder, witness, writes, ending.honestKeys) : []
  const head = witness?.chain.entry(judge.agreedEpoch)
  const forks = [...recorder.forks.values()]
  const bans = [...recorder.bans.values()]
  const included = writes.filter(({ status }) => status === 'included')
  const delays = known(included.map(({ delayMs }) => delayMs))
  const finals = known(included.map(({ finalMs }) => finalMs))
  const agreements = known(epochs.map(({ agreementMs }) => agreementMs))
  const readTimes = reads.map(({ tookMs }) => tookMs)
  const rates = traffic.peers.map(({ sentBytes }) => sentBytes / Math.max(1, traffic.overMs))
  const summary: Summary = {
    writes: writes.length,
    included: included.length,
    dropped: writes.filter(({ status }) => status === 'dropped').length,
    pending: writes.filter(({ status }) => status === 'pending').length,
    deltasPerEpoch: mean(epochs.map(({ deltas }) => deltas)),
    inclusionMedianMs: quantile(delays, 0.5),
    inclusionP95Ms: quantile(delays, 0.95),
    agreementMedianMs: quantile(agreements, 0.5),
    agreementP95Ms: quantile(agreements, 0.95),
    finalityMedianMs: quantile(finals, 0.5),
    finalityMaxMs: quantile(finals, 1),
    forks: forks.length,
    maxForkDepth: forks.reduce((most, { depth }) => Math.max(most, depth), 0),
    workPerWrite: mean(known(included.map(({ work }) => work))),
    attemptsPerWrite: mean(known(included.map(({ attempts }) => attempts))),
    sentKBps: mean(rates),
    maxSentKBps: quantile(rates, 1),
    honestBans: sum(bans.map(({ isHonest, count }) => (isHonest ? count : 0))),
    adversaryBans: sum(bans.map(({ isHonest, count }) => (isHonest ? 0 : count))),
    adversaryWork: sum(adversaries.map(({ work }) => work)),
    adversaryEpochs: epochs.filter(({ isAdversarys }) => isAdversarys).length,
    lightReads: reads.length,
    refusedReads: reads.filter(({ outcome }) => outcome === 'refused').length,
    otherChainReads: reads.filter(({ outcome }) => outcome === 'other').length,
    slowestReadMs: quantile(readTimes, 1),
    splits: Number(judge.split !== null),
    quietEpochs: judge.quietEpochs,
    violations: Number(violation !== null),
  }
  return {
    scenario: scenario.name,
    seed: scenario.seed,
    mode,
    epochMs: scenario.epochMs,
    durationMs: rounded(durationMs),
    trafficMs: rounded(traffic.overMs),
    head: head ? { epoch: head.epoch, root: toHex(head.root) } : null,
    violation: violation && {
      invariant: violation.invariant,
      atMs: Math.round(durationMs),
      message: violation.message,
    },
    split: judge.split,
    summary,
    epochs,
    forks,
    bans,
    adversaries,
    peers: traffic.peers.map((bytes, peer) => ({ peer, ...bytes })),
    writes,
  }
}

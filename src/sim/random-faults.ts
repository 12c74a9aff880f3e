import { BUILT_IN } from './adversary.ts'
import { Random } from './random.ts'
import type { Scenario } from './scenario.ts'

const OUTSIDERS = Object.keys(BUILT_IN).filter((kind) => !BUILT_IN[kind]!.isNotary)
const HOSTILE_NOTARIES = [
  'two-faced',
  'two-faced',
  'two-faced',
  'silent',
  'censor',
  'outweigh',
  'rewriter',
  'late',
  'liar',
]

/** Up to the scenario's number of notaries, of whom fewer than a third are hostile. Some sets hand over. */
function withRandomNotaries(drawn: Scenario, given: Scenario): Scenario {
  const random = new Random(given.seed, 'notaries')
  const { epochs, hashRate } = given
  const least = given.adversaries.filter(({ notary }) => notary).length > 0 ? given.notaries : 1
  const notaries = Math.max(
    least,
    Math.min(given.notaries, random.pick([1, 3, 4, 4, 4, 4, 4, 5, given.notaries])),
  )
  const seats = least > 1 || random.chance(0.25) ? 0 : Math.floor((notaries - 1) / 3)
  const hostile = Array.from({ length: seats }, () => ({
    from: random.within([0, epochs / 4]),
    to: epochs,
    kind: random.pick(HOSTILE_NOTARIES),
    count: 1,
    hashRate: hashRate[1],
    notary: true,
    options: {},
  }))
  const peers = Math.max(drawn.peers, notaries)
  return {
    ...drawn,
    peers,
    // The slowest machines cannot relay for many peers. Writes then pile up for good, and several builders never agree.
    cpuSpeed: peers > 4 ? Math.max(drawn.cpuSpeed, 0.1) : drawn.cpuSpeed,
    notaries,
    notariesFrom: random.chance(0.15) ? random.below(epochs / 2) : given.notariesFrom,
    handovers: [
      ...given.handovers,
      ...Array.from({ length: random.pick([0, 0, 1, 2]) }, () => random.below(epochs)),
    ],
    adversaries: [...drawn.adversaries, ...hostile],
  }
}

/** The scenario with a network, faults and adversaries that its seed picks. Each is left out of some runs. */
function withRandomFaults(scenario: Scenario): Scenario {
  const drawn = withRandomNetwork(scenario)
  return scenario.notaries > 0 ? withRandomNotaries(drawn, scenario) : drawn
}

/** The scenario that a run plays: any random faults have been drawn, and are now ordinary keys. */
export function asPlayed(scenario: Scenario): Scenario {
  return scenario.randomFaults ? { ...withRandomFaults(scenario), randomFaults: false } : scenario
}

function withRandomNetwork(scenario: Scenario): Scenario {
  const random = new Random(scenario.seed, 'faults')
  const { epochs, epochMs } = scenario
  const sometimes = (most: number): number => (random.chance(0.5) ? random.within([0, most]) : 0)
  const some = <T>(most: number, make: () => T): T[] => Array.from({ length: random.below(most + 1) }, make)
  function span(most = epochs / 2): { from: number; to: number } {
    const from = random.within([0, epochs - 1])
    return { from, to: from + random.within([0.2, most]) }
  }
  function adversary(): Scenario['adversaries'][number] {
    // `late` and `liar` cost an attacker almost nothing, so the network must outlast them. They are drawn more
    // often.
    const kind = random.pick([...OUTSIDERS, 'late', 'late', 'liar', 'liar', 'liar'])
    const isEndless = random.chance(0.5) && (kind === 'late' || kind === 'liar')
    const late = { depth: 1 + random.below(3), every: random.pick([1, 1, 1, 5]), at: random.next() }
    return {
      ...(isEndless ? { from: random.within([0, epochs / 8]), to: epochs } : span()),
      kind,
      count: 1,
      hashRate: scenario.hashRate[1],
      notary: false,
      options: kind === 'late' ? late : {},
    }
  }

  const peers = scenario.peers - random.below(Math.max(1, scenario.peers - 1))
  const drawn: Scenario = {
    ...scenario,
    peers,
    builders: 1 + random.below(Math.min(peers, scenario.builders)),
    topology: random.pick(['random', 'ring', 'line', 'star', 'full'] as const),
    degree: 2 + random.below(4),
    reorgWindow: random.pick([0, 1, 2, 2, 2, 8, Infinity]),
    finalityMs: random.chance(0.3) ? random.within([2, 16]) * epochMs : scenario.finalityMs,
    latencyMs: [0, random.within([1, epochMs / random.pick([4, 16, 16])])],
    uplinkMbps: [random.pick([2, 10, 100]), 100],
    loss: sometimes(0.1),
    clockSkewMs: sometimes(epochMs / random.pick([2, 8])),
    cpuSpeed: random.pick([0.02, 0.1, 0.3, 1, 1]),
    crashes: { perEpoch: sometimes(1), downEpochs: [0, random.pick([0.2, 3, 10, epochs / 2])] },
    churn: { perEpoch: sometimes(0.2), downEpochs: [0, 3] },
    partitions: [...scenario.partitions, ...some(3, () => ({ ...span(), share: random.next() }))],
    adversaries: [...scenario.adversaries, ...some(3, adversary)],
    operator: true,
  }
  if (random.chance(0.75)) return drawn
  // So many faults at once can hide an attack that works, so some runs have a sound network and an adversary.
  const { latencyMs, loss, clockSkewMs, cpuSpeed, crashes, churn, partitions } = scenario
  const adversaries = [...drawn.adversaries.slice(0, scenario.adversaries.length + 1), adversary()]
  const sound = { loss, clockSkewMs, cpuSpeed, crashes, churn, partitions }
  return { ...drawn, ...sound, latencyMs: [0, Math.min(latencyMs[1], epochMs / 32)], adversaries }
}

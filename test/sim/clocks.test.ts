import { expect, test } from 'vitest'
import { readScenario } from '../../src/sim/scenario-file.ts'
import { simulate } from '../../src/sim/simulate.ts'
import { isSoak } from '../support/nodes.ts'
import { shipped, simulated } from '../support/scenarios.ts'

const [MINUTE_MS, DAY_MS] = [60_000, 86_400_000]

/** How many epochs after the correction every write made by the next epoch had landed. */
function epochsToResume({ writes, epochMs, violation }, correctedAt) {
  expect(violation).toBeNull()
  const waiting = writes.filter(({ createdMs }) => createdMs < (correctedAt + 1) * epochMs)
  expect(writes.filter(({ status }) => status !== 'included')).toEqual([])
  expect(waiting.length).toBeGreaterThan(20)
  return Math.max(...waiting.map(({ createdMs, delayMs }) => (createdMs + delayMs) / epochMs)) - correctedAt
}

const NETWORKS = {
  'a lone builder': [{ peers: 1, builders: 1 }, 0],
  'the only builder of five peers': [{ peers: 5, builders: 1 }, 0],
  'a follower': [{ peers: 5, builders: 1 }, 4],
  'one of two builders': [{ peers: 5, builders: 2 }, 0],
  'one of four notaries': [{ peers: 5, notaries: 4 }, 0],
  'every peer': [{ peers: 5, builders: 2 }, [0, 4]],
  'every notary': [{ peers: 4, notaries: 4 }, [0, 3]],
}

// Epochs of a minute keep a day's worth of them few, and make the longer error outlast the ten minutes of doubt.
const STEPS = [
  { epochMs: 2000, byMs: 10 * MINUTE_MS, to: 24 },
  { epochMs: 2000, byMs: 2 * DAY_MS, to: 24 },
  { epochMs: MINUTE_MS, byMs: DAY_MS / (isSoak ? 1 : 12), to: 34 },
].flatMap((step) => [step, { ...step, byMs: -step.byMs }])

test.each(Object.keys(NETWORKS))(
  'when the clock of %s steps, writes resume within five epochs of its correction',
  async (name) => {
    const [network, peers] = NETWORKS[name]
    for (const { epochMs, byMs, to } of STEPS) {
      const clockSteps = [{ from: 16.3, to, byMs, peers }]
      const results = await simulated({
        ...network,
        epochs: to + 8,
        epochMs,
        clockSteps,
        workloads: [{ from: 12, perEpoch: 3 }],
      })
      expect(epochsToResume(results, to), `${byMs} ms`).toBeLessThanOrEqual(5)
    }
  },
)

// Such a peer sees no jump until the correction. By then a builder has filled the epochs up to its fast clock.
test.each(Object.keys(NETWORKS))(
  'when %s starts with a wrong clock, writes resume within five epochs of its correction',
  async (name) => {
    const [network, peers] = NETWORKS[name]
    for (const [epochMs, byMs] of [
      [2000, 3 * MINUTE_MS],
      [2000, -DAY_MS],
      [10 * MINUTE_MS, DAY_MS],
    ]) {
      const clockSteps = [{ to: 24, byMs, peers }]
      const results = await simulated({
        ...network,
        epochs: 40,
        epochMs,
        clockSteps,
        workloads: [{ from: 12, to: 30, perEpoch: 3 }],
      })
      expect(epochsToResume(results, 24), `${byMs} ms`).toBeLessThanOrEqual(5)
    }
  },
)

test('the shipped scenario of clock steps loses no write', async () => {
  const { violation, summary } = await simulate(await readScenario(shipped('clock-steps')))
  expect([violation, summary.included]).toEqual([null, summary.writes])
})

async function expectResumed(scenario, correctedAt) {
  expect(epochsToResume(await simulated(scenario), correctedAt)).toBeLessThanOrEqual(5)
}

test.each([
  ['three followers of five peers, 20 s fast', { peers: 5 }, [2, 4], 20_000],
  ['the builder and two followers of five peers, 20 s slow', { peers: 5 }, [0, 2], -20_000],
])('peers that start wrong and are corrected together resume: %s', (_, network, peers, byMs) =>
  expectResumed(
    {
      ...network,
      builders: 1,
      epochs: 44,
      clockSteps: [{ to: 24, byMs, peers }],
      workloads: [{ from: 12, to: 30, perEpoch: 2 }],
    },
    24,
  ),
)

test('a builder whose clock was fast for over an hour resumes', () =>
  expectResumed(
    {
      peers: 3,
      builders: 1,
      epochMs: MINUTE_MS,
      epochs: 110,
      clockSteps: [{ to: 90, byMs: 120 * MINUTE_MS, peers: 0 }],
      workloads: [{ from: 12, to: 95, perEpoch: 1 }],
    },
    90,
  ))

test('a peer that restarts after every clock was fast for 18 minutes goes on writing', () =>
  expectResumed(
    {
      peers: 4,
      builders: 1,
      epochMs: MINUTE_MS,
      epochs: 60,
      clockSteps: [{ from: 16.3, to: 34, byMs: 30 * MINUTE_MS }],
      crashes: { perEpoch: 0.15, downEpochs: [0.1, 0.2] },
      workloads: [{ from: 12, to: 45, perEpoch: 1 }],
    },
    34,
  ))

import { expect, test } from 'vitest'
import { readScenario } from '../../src/sim/scenario-file.ts'
import { simulate } from '../../src/sim/simulate.ts'
import { isSoak } from '../support/nodes.ts'
import { SMALL, scenarioFile, shipped, simulated } from '../support/scenarios.ts'

const EPOCHS = isSoak ? '76' : '32'
/** A hundred times that of all six honest peers. */
const HASH_RATE = '1500000000'

test.each(['late', 'outweigh', 'rewriter', 'censor', 'grinder', 'finality-edge'])(
  'with notaries, no amount of work wins an outsider an epoch or delays a write: %s',
  async (kind) => {
    const overrides = {
      notaries: '4',
      epochs: EPOCHS,
      'adversaries.0.kind': kind,
      'adversaries.0.hashRate': HASH_RATE,
    }
    const { violation, summary } = await simulate(await readScenario(shipped('outweigh'), overrides))
    expect(violation).toBeNull()
    expect(summary).toMatchObject({ included: summary.writes, adversaryEpochs: 0, honestBans: 0 })
    expect(summary.finalityMaxMs).toBeLessThan(3 * 2000)
  },
)

test.each([
  ['silent', {}],
  ['two-faced', {}],
  ['censor', { share: 1, padding: 32 }],
  ['censor', { share: 0.3, padding: 32 }],
  ['outweigh', {}],
  ['rewriter', { depth: 2, every: 1 }],
])('every write is final within ten epochs beside a hostile notary: %s %j', async (kind, options) => {
  const overrides = {
    epochs: EPOCHS,
    'adversaries.0.kind': kind,
    'adversaries.0.options': JSON.stringify(options),
  }
  const { violation, summary, writes } = await simulate(
    await readScenario(shipped('hostile-notary'), overrides),
  )
  expect([violation, summary.honestBans]).toEqual([null, 0])
  expect(writes.length).toBeGreaterThan(40)
  expect(writes.filter(({ finalMs }) => !(finalMs > 0 && finalMs <= 10 * 2000))).toEqual([])
})

test.each([
  [2000, '[150, 250]'],
  [500, '[10, 80]'],
])(
  'finality keeps up with epochs of %i ms on links of %s ms, where builders often fork',
  async (epochMs, latencyMs) => {
    const overrides = { epochMs: String(epochMs), latencyMs, 'adversaries.0.kind': 'silent' }
    const { violation, summary } = await simulate(await readScenario(shipped('hostile-notary'), overrides))
    expect(violation).toBeNull()
    expect(summary.finalityMaxMs).toBeLessThanOrEqual(10 * epochMs)
  },
)

test("a light client's read ends, though certificates come faster than its distant peers can be heard", async () => {
  const scenario = { seed: 2, epochs: 50, epochMs: 1000, peers: 6, degree: 5, notaries: 4, lightClients: 3 }
  const { violation, summary } = await simulate(
    await readScenario(scenarioFile({ ...scenario, latencyMs: [170, 170] })),
  )
  expect([violation, summary.refusedReads]).toEqual([null, 0])
  expect(summary.slowestReadMs).toBeLessThan(10_000)
})

test('with two of four notaries silent every write lands and none is final, and the simulator says so', async () => {
  const { violation, summary } = await simulated({ notaries: 4, adversaries: [{ kind: 'silent', count: 2 }] })
  expect(violation.invariant).toBe('resumption')
  expect(summary).toMatchObject({ included: summary.writes, finalityMaxMs: null })
})

test('notaries that begin later and hand over twice certify every write, and light clients follow them', async () => {
  const { violation, summary, writes } = await simulated({
    notaries: 4,
    notariesFrom: 14,
    handovers: [17, 21],
    lightClients: 2,
  })
  expect(violation).toBeNull()
  expect(summary).toMatchObject({ included: summary.writes, refusedReads: 0, otherChainReads: 0 })
  expect(writes.filter(({ finalMs }) => finalMs === null)).toEqual([])
})

test.each([
  [{ notaries: 9 }, /"notaries" must be at most the 8 peers/],
  [{ handovers: [3] }, /"handovers" needs "notaries"/],
  [{ notaries: 4, notariesFrom: 26 }, /"notariesFrom" must be before the run ends/],
  [{ adversaries: [{ kind: 'silent' }] }, /"notaries" must be more than the 1 that the adversaries take/],
])('a scenario with %j is refused', async (changes, problem) => {
  await expect(readScenario(scenarioFile({ ...SMALL, ...changes }))).rejects.toThrow(problem)
})

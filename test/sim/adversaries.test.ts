import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { Actor } from '../../src/sim/model/actor.ts'
import { readScenario } from '../../src/sim/scenario-file.ts'
import { simulate } from '../../src/sim/simulate.ts'
import { isSoak } from '../support/nodes.ts'
import { shipped, simulated } from '../support/scenarios.ts'

async function attacked(kind, options = {}, changes = {}) {
  const results = await simulated({ adversaries: [{ kind, from: 18, to: 24, options }], ...changes })
  expect(results.violation).toBeNull()
  expect(results.summary.included).toBe(results.summary.writes)
  return { ...results.summary, during: results.epochs.slice(18, 24), counts: results.adversaries[0].counts }
}

test('a spammer fills the epochs, and writers outbid it', async () => {
  const { during, attemptsPerWrite } = await attacked('spammer', { valid: 150, unworked: 20 })
  expect(during.map((row) => row.deltas)).toEqual([32, 32, 32, 32, 32, 32])
  expect(attemptsPerWrite).toBeGreaterThan(1)
})

test('a spammer of forged deltas is dropped', async () => {
  expect((await attacked('spammer', { valid: 80, forged: 80, unworked: 0 })).adversaryBans).toBeGreaterThan(0)
})

test('a censor wins epochs only by paying for what it leaves out', async () => {
  const paying = await attacked('censor', { share: 1, padding: 16 })
  expect(paying.during.map((row) => [row.isAdversarys, row.deltas])).toEqual(Array(6).fill([true, 16]))
  expect((await attacked('censor', { share: 1, padding: 0 })).adversaryEpochs).toBe(0)
})

test('a checkpoint whose deltas are withheld wins nothing', async () => {
  const { counts, adversaryEpochs, agreementP95Ms } = await attacked('withholder')
  expect(counts.published).toBe(6)
  expect(adversaryEpochs).toBe(0)
  expect(agreementP95Ms).toBeLessThan(600)
})

test('a late checkpoint voids only epochs that it outweighs, unless the window is unbounded', async () => {
  expect(await attacked('late', { depth: 1, every: 9, at: 0.85 })).toMatchObject({
    adversaryEpochs: 1,
  })
  expect(await attacked('late', { depth: 2, every: 9 }, { seed: 2 })).toMatchObject({
    counts: { shown: 1 },
    adversaryEpochs: 0,
  })
  // On this seed its one delta happens to be worth 256 hashes, and the epoch that it undoes 72.
  expect(await attacked('late', { depth: 2, every: 9 }, { seed: 1 })).toMatchObject({ adversaryEpochs: 1 })
  expect((await attacked('late', { depth: 4, every: 9 }, { reorgWindow: 'unbounded' })).maxForkDepth).toBe(4)
})

/** Of the writes that came in an attack from epoch 16 on, the share that landed before it ended. */
async function landedDuring(name, overrides) {
  const scenario = await readScenario(shipped(name), overrides)
  const { writes, violation } = await simulate(scenario)
  expect(violation).toBeNull()
  const during = writes.filter(
    ({ createdMs }) => createdMs >= 16 * 2000 && createdMs < (scenario.epochs - 4) * 2000,
  )
  return during.filter(({ epoch }) => epoch !== null && epoch < scenario.epochs).length / during.length
}

const TIMINGS = isSoak
  ? [1, 2, 3].flatMap((depth) => [0.05, 0.2, 0.4, 0.6, 0.68, 0.8, 0.9, 0.98].map((at) => [depth, at]))
  : [
      [2, 0.2],
      [1, 0.2],
      [1, 0.68],
    ]

test.each(TIMINGS)(
  'writes land while a cheap rival comes in every epoch, %i back and %f through it',
  async (depth, at) => {
    const options = JSON.stringify({ depth, at, every: 1 })
    expect(
      await landedDuring('late', { seed: '2', 'adversaries.0.options': options }),
    ).toBeGreaterThanOrEqual(0.95)
  },
)

test('an adversary that outweighs every checkpoint stops all writes, which breaks no promise', async () => {
  expect(await landedDuring('outweigh', { epochs: '36' })).toBe(0)
})

test('a rival at the edge of finality splits the network, until an operator acts', async () => {
  const run = async (overrides) => simulate(await readScenario(shipped('finality-edge'), overrides))
  expect((await run({})).violation).toMatchObject({ invariant: 'split' })
  expect(await run({ operator: 'true' })).toMatchObject({
    violation: null,
    summary: { splits: 1, pending: 0 },
  })
})

test.each(['fork', 'swap', 'old', 'padding', 'slow'])(
  'light clients read true values beside a liar: %s',
  async (lie) => {
    const options = { fork: 0, swap: 0, old: 0, padding: 0, slow: 0, [lie]: 1, every: 4 }
    const { violation, summary, adversaries } = await simulated({
      lightClients: 3,
      adversaries: [{ kind: 'liar', from: 16, options }],
    })
    expect(violation).toBeNull()
    expect(summary).toMatchObject({ refusedReads: 0, otherChainReads: 0, included: summary.writes })
    expect(Math.min(summary.lightReads, adversaries[0].counts[lie])).toBeGreaterThan(5)
  },
)

test('a grinder takes the ties, and undoes no epoch', async () => {
  const { adversaryEpochs, maxForkDepth } = await attacked('grinder')
  expect(adversaryEpochs).toBeGreaterThanOrEqual(4)
  expect(maxForkDepth).toBeLessThanOrEqual(1)
})

test('a rewriter with more work replaces settled epochs, but not final ones', async () => {
  expect((await attacked('rewriter', { depth: 5 })).maxForkDepth).toBeGreaterThanOrEqual(5)
  expect(await attacked('rewriter', { depth: 6 }, { finalityMs: 2000 })).toMatchObject({
    counts: { shown: 1 },
    adversaryEpochs: 0,
  })
})

test('an eclipsed peer follows its captor, and loses no write when it is freed', async () => {
  expect((await attacked('eclipse', { victims: 2 })).maxForkDepth).toBeGreaterThanOrEqual(5)
})

test('the manual describes every tool that an adversary has', () => {
  const manual = readFileSync(new URL('../../docs/adversaries.md', import.meta.url), 'utf8')
  const fields = Object.keys(new Actor({}, {}))
  const tools = [...fields, ...Object.getOwnPropertyNames(Actor.prototype)].filter(
    (name) => name !== 'constructor',
  )
  expect(tools.filter((name) => !new RegExp(`me\\.${name}\\b`).test(manual))).toEqual([])
})

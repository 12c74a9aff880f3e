import { expect, test } from 'vitest'
import { simulated } from '../support/scenarios.ts'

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

test('a late checkpoint voids epochs inside the window, and none outside it', async () => {
  expect(await attacked('late', { depth: 2, every: 9 })).toMatchObject({
    maxForkDepth: 2,
    adversaryEpochs: 1,
  })
  expect(await attacked('late', { depth: 4, every: 9 })).toMatchObject({
    counts: { shown: 1 },
    adversaryEpochs: 0,
  })
  expect((await attacked('late', { depth: 4, every: 9 }, { reorgWindow: 'unbounded' })).maxForkDepth).toBe(4)
})

test('a grinder takes the ties, and undoes no epoch', async () => {
  const { adversaryEpochs, maxForkDepth } = await attacked('grinder')
  expect(adversaryEpochs).toBeGreaterThanOrEqual(4)
  expect(maxForkDepth).toBeLessThanOrEqual(1)
})

test('a rewriter with more work replaces settled epochs, but not final ones', async () => {
  expect((await attacked('rewriter', { depth: 5 })).maxForkDepth).toBeGreaterThanOrEqual(5)
  expect(await attacked('rewriter', { depth: 5 }, { finalityMs: 5000 })).toMatchObject({
    counts: { shown: 1 },
    adversaryEpochs: 0,
  })
})

test('an eclipsed peer follows its captor, and loses no write when it is freed', async () => {
  expect((await attacked('eclipse', { victims: 2 })).maxForkDepth).toBeGreaterThanOrEqual(5)
})

import { expect, test, vi } from 'vitest'
import { Engine } from '../../src/engine/engine.ts'
import { Pool } from '../../src/engine/pool.ts'
import { Backlog } from '../../src/sim/model/backlog.ts'
import { Timeline } from '../../src/sim/model/timeline.ts'
import { Random } from '../../src/sim/random.ts'
import { estimate, mean } from '../../src/sim/statistics.ts'
import { SMALL, simulated } from '../support/scenarios.ts'

test('the timeline acts in order of time, and then of asking', () => {
  const timeline = new Timeline()
  const random = new Random(1, 'test')
  const asked = Array.from({ length: 2000 }, (_, i) => [random.below(50), i])
  const done = []
  for (const [atMs, i] of asked) timeline.at(atMs, () => done.push([timeline.nowMs, i]))
  timeline.runUntil(50)
  expect(done).toEqual(asked.toSorted((a, b) => a[0] - b[0]))
})

test('the timeline keeps that order when acts add others, for now, soon or much later', () => {
  const timeline = new Timeline()
  const random = new Random(2, 'test')
  const [asked, done] = [[], []]
  const act = (i) => {
    done.push([timeline.nowMs, i])
    for (let more = 0; more < 2 && asked.length < 20_000; more++) {
      const atMs = timeline.nowMs + random.below(random.pick([2, 8, 400, 4000])) / 4
      timeline.at(atMs, act, asked.push([atMs, asked.length]) - 1)
    }
  }
  timeline.nowMs = -100
  timeline.at(-100, act, asked.push([-100, 0]) - 1)
  for (let endMs = -100; endMs < 5000; endMs += 33.3) timeline.runUntil(endMs)
  expect(done).toEqual(asked.toSorted((a, b) => a[0] - b[0]))
})

test('putting deltas off changes neither what any engine is told, nor the results', async () => {
  const faults = {
    epochs: 20,
    workloads: [{ from: 12, category: 'gov', perEpoch: 70, maxWork: 256 }],
    crashes: { perEpoch: 0.3 },
    partitions: [{ from: 14, to: 16 }],
    clockSteps: [{ from: 13, to: 17, byMs: 300, peers: [2, 3] }],
  }
  const { handle } = Engine.prototype
  async function observed() {
    const told = new Map()
    const spy = vi.spyOn(Engine.prototype, 'handle').mockImplementation(function (event, nowMs, wallMs) {
      if (!told.has(this)) told.set(this, [])
      told.get(this).push([event.kind, event.from, event.bytes?.at(-1), nowMs, wallMs].join())
      return handle.call(this, event, nowMs, wallMs)
    })
    const results = await simulated(faults).finally(() => spy.mockRestore())
    return { results, told: [...told.values()] }
  }
  const defer = vi.spyOn(Backlog.prototype, 'defer')
  try {
    const putOff = await observed()
    expect(defer.mock.results.filter(({ value }) => value).length).toBeGreaterThan(1000)
    defer.mockReturnValue(false)
    expect(await observed()).toEqual(putOff)
  } finally {
    defer.mockRestore()
  }
})

test('an engine that declines a delta which was relayed for it breaks an invariant', async () => {
  const { offer } = Pool.prototype
  const spy = vi.spyOn(Pool.prototype, 'offer').mockImplementation(function (offered, untilMs) {
    return offer.call(this, offered.from ? { ...offered, bytes: offered.bytes.slice(1) } : offered, untilMs)
  })
  const { violation } = await simulated().finally(() => spy.mockRestore())
  expect(violation).toMatchObject({ invariant: 'engine', message: expect.stringContaining('accept') })
})

test('a search for 10 zero bits is charged 1,024 tries on average', () => {
  const random = new Random(1, 'test')
  expect(mean(Array.from({ length: 40_000 }, () => random.tries(10))) / 1024).toBeCloseTo(1, 1)
})

test("a confidence interval uses Student's t", () => {
  expect(estimate([5])).toEqual({ mean: 5, margin: null, runs: 1 })
  expect(estimate([1, 3]).margin).toBeCloseTo(12.706, 3)
  // Ten values with a standard error of 1/3, where t is 2.262.
  expect(estimate([1, 1, 1, 1, 1, -1, -1, -1, -1, -1]).margin).toBeCloseTo(2.262 / 3, 2)
})

test('a checkpoint takes a latency for each hop, and its bytes over each uplink', async () => {
  const line = { topology: 'line', peers: 2, builders: 1, latencyMs: 100, cpuSpeed: 1000, epochs: 16 }
  expect((await simulated(line)).summary.agreementMedianMs).toBe(102)
  const { agreementMs, checkpointBytes } = (await simulated({ ...line, uplinkMbps: 0.2 })).epochs[14]
  expect(agreementMs - checkpointBytes / 25).toBeGreaterThan(100)
  expect(agreementMs - checkpointBytes / 25).toBeLessThan(130)
})

test('a partition forks the chain, and every write lands once it heals', async () => {
  const { summary, violation } = await simulated({ builders: 8, partitions: [{ from: 14, to: 20 }] })
  expect(violation).toBeNull()
  expect(summary.maxForkDepth).toBeGreaterThanOrEqual(6)
  expect(summary.included).toBe(summary.writes)
  expect(summary.attemptsPerWrite).toBeGreaterThan(1.1)
})

test('sides that each call their chain final are reported as a split, which an operator ends', async () => {
  const apart = { builders: 8, finalityMs: 4000, partitions: [{ from: 14, to: 24 }] }
  expect(await simulated(apart)).toMatchObject({
    violation: { invariant: 'split' },
    split: { forkEpoch: 14 },
  })
  const { violation, summary } = await simulated({ ...apart, operator: true })
  expect([violation, summary.splits, summary.included]).toEqual([null, 1, summary.writes])
})

test('a crash loses no acknowledged write, and churn only those of the peer that left', async () => {
  const crashed = (await simulated({ crashes: { perEpoch: 1 } })).summary
  expect(crashed.included).toBe(crashed.writes)
  expect(crashed.writes).toBeLessThan((await simulated()).summary.writes)
  expect((await simulated({ churn: { perEpoch: 2 } })).summary).toMatchObject({ violations: 0, pending: 0 })
})

test('a slow miner takes longer, and one past its budget gives up', async () => {
  const [fast, slow] = [await simulated(), await simulated({ hashRate: 20 })]
  expect(slow.summary.inclusionMedianMs).toBeGreaterThan(1.3 * fast.summary.inclusionMedianMs)
  const { summary } = await simulated({ workloads: [{ ...SMALL.workloads[0], maxWork: 4 }] })
  expect(summary).toMatchObject({ included: 0, dropped: summary.writes, violations: 0 })
})

test('workloads rise and burst', async () => {
  const deltas = async (shape) =>
    (await simulated({ epochs: 32, workloads: [{ from: 12, perEpoch: 20, shape }] })).epochs.map(
      (row) => row.deltas,
    )
  const [rising, bursty] = [await deltas('rising'), await deltas('bursty')]
  expect(mean(rising.slice(27))).toBeGreaterThan(3 * mean(rising.slice(12, 17)))
  expect(bursty.slice(16, 22)).toEqual([0, 0, 0, 0, 0, 0])
  expect(bursty[23]).toBeGreaterThan(8)
})

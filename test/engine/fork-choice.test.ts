import { expect, test } from 'vitest'
import { DEFAULT_FORK_POLICY, ForkChoice } from '../../src/engine/fork-choice.ts'
import { Clock } from '../../src/protocol/clock.ts'

const clock = new Clock({ epoch: 0, opensAtMs: 0, epochMs: 1000 })
const scoreOf = (surplus) => ({ surplus, kthZ: [0, 0, 0], tie: new Uint8Array(32) })

/** Ten epochs, each taken as it ended. Only epoch 5 has a delta, of work 8. */
function choiceWith(policy) {
  const entries = Array.from({ length: 10 }, (_, epoch) => ({
    epoch,
    score: scoreOf(epoch === 5 ? 1n : 0n),
    totalWork: epoch >= 5 ? 8n : 0n,
    heldSinceMs: (epoch + 1) * 1000,
  }))
  return new ForkChoice(
    { head: entries[9], oldest: 0, entry: (epoch) => entries[epoch], entryFrom: (epoch) => entries[epoch] },
    clock,
    {
      ...DEFAULT_FORK_POLICY,
      ...policy,
    },
  )
}

test('a checkpoint is due after 70% of its epoch', () => {
  expect([-1, 0, 699, 700, 1699, 1700].map((ms) => clock.dueEpochAt(ms))).toEqual([-1, -1, -1, 0, 0, 1])
})

test('a fork is decided by score until two epochs after its epoch ends, and by work from then on', () => {
  const choice = choiceWith({})
  const betterButLighter = { forkEpoch: 5, score: scoreOf(2n), work: 7n }
  const worseButHeavier = { forkEpoch: 5, score: scoreOf(0n), work: 9n }
  expect([8000, 8001].map((nowMs) => choice.prefers(betterButLighter, nowMs))).toEqual([true, false])
  expect([8000, 8001].map((nowMs) => choice.prefers(worseButHeavier, nowMs))).toEqual([false, true])
})

test('with a window of 0, an epoch is settled as it ends', () => {
  expect([6000, 6001].map((nowMs) => choiceWith({ reorgWindow: 0 }).statusOf(5, nowMs))).toEqual([
    'included',
    'settled',
  ])
})

test('an epoch with deltas turns final, and so protects the empty ones before it but not after', () => {
  const choice = choiceWith({ finalityMs: 60_000 })
  expect([65_999, 66_000].map((nowMs) => choice.statusOf(5, nowMs))).toEqual(['settled', 'final'])
  expect([0, 5, 6].map((epoch) => choice.isFinal(epoch, 65_999))).toEqual([false, false, false])
  expect([0, 5, 6].map((epoch) => choice.isFinal(epoch, 1e9))).toEqual([true, true, false])
})

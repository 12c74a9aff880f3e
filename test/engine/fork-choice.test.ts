import { expect, test } from 'vitest'
import { DEFAULT_FORK_POLICY, ForkChoice } from '../../src/engine/fork-choice.ts'
import { Clock } from '../../src/protocol/clock.ts'

const clock = new Clock({ epoch: 0, opensAtMs: 0, epochMs: 1000 })
const scoreOf = (surplus) => ({ surplus, kthZ: [0, 0, 0], tie: new Uint8Array(32) })

/** Ten epochs, each taken as it ended. Only epoch 5 has a delta, of work 8. */
function choiceWith(policy, bufferedWork = () => 0n) {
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
    bufferedWork,
  )
}

test('a checkpoint is due after 70% of its epoch', () => {
  expect([-1, 0, 699, 700, 1699, 1700].map((ms) => clock.dueEpochAt(ms))).toEqual([-1, -1, -1, 0, 0, 1])
})

const better = (work) => ({ forkEpoch: 5, score: scoreOf(2n), work })
const worse = (work) => ({ forkEpoch: 5, score: scoreOf(0n), work })
/** Whether the fork wins before epoch 5 ends, within its window, and after it. */
const winsAt = (choice, fork) => [5999, 6000, 8000, 8001].map((nowMs) => choice.prefers(fork, nowMs))

test('a fork goes by score until its epoch ends, then by score and no less work, and after the window by work (J11)', () => {
  const choice = choiceWith({})
  expect(winsAt(choice, better(7n))).toEqual([true, false, false, false])
  expect(winsAt(choice, better(8n))).toEqual([true, true, true, true])
  expect(winsAt(choice, worse(8n))).toEqual([false, false, false, false])
  expect(winsAt(choice, worse(9n))).toEqual([false, false, false, true])
})

test('with no bound on the window, the score alone decides (§15)', () => {
  const choice = choiceWith({ reorgWindow: Infinity })
  expect(winsAt(choice, better(0n))).toEqual([true, true, true, true])
  expect(winsAt(choice, worse(99n))).toEqual([false, false, false, false])
})

test('a rival would undo the buffered deltas too, until their epoch ends', () => {
  const choice = choiceWith({}, () => 16n)
  expect([23n, 24n].map((work) => choice.prefers(better(work), 10_999))).toEqual([false, true])
  expect(choice.prefers(better(8n), 11_000)).toBe(true)
})

test('a light client weighs every ended epoch by work, whichever chain it saw first', () => {
  const choice = choiceWith({}, null)
  expect(winsAt(choice, better(7n))).toEqual([true, false, false, false])
  expect(winsAt(choice, worse(9n))).toEqual([false, true, true, true])
})

test('with a window of 0, an epoch is settled as it ends', () => {
  expect([6000, 6001].map((nowMs) => choiceWith({ reorgWindow: 0 }).statusOf(5, nowMs))).toEqual([
    'included',
    'settled',
  ])
})

test('an epoch with deltas turns final, and so protects the empty ones before it but not after', () => {
  // Taking epoch 8, at 9 s, showed that the chain had passed the window of epoch 5.
  const choice = choiceWith({ finalityMs: 60_000 })
  expect([68_999, 69_000].map((nowMs) => choice.statusOf(5, nowMs))).toEqual(['settled', 'final'])
  expect([0, 5, 6].map((epoch) => choice.isFinal(epoch, 68_999))).toEqual([false, false, false])
  expect([0, 5, 6].map((epoch) => choice.isFinal(epoch, 1e9))).toEqual([true, true, false])
})

test('an epoch whose window the chain has not passed never turns final', () => {
  const choice = choiceWith({ finalityMs: 60_000, reorgWindow: 4 })
  expect([choice.statusOf(5, 1e9), choice.isFinal(5, 1e9)]).toEqual(['settled', false])
})

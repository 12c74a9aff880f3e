import { expect, test } from 'vitest'
import { openAfter } from '../../src/protocol/epoch.ts'
import { verifyEpoch } from '../../src/protocol/verify.ts'
import { op, TestChain } from '../support/chain.ts'
import { epochsIn, HOUR_MS, headOf, metric, networkAt, testNode } from '../support/nodes.ts'
import { until } from '../support/scratch.ts'

const MISSED = 800

test.each([
  ['many to a write', (chain) => chain.write('something'), (writes) => writes < 300],
  // Each empty epoch then carries the index on, and so needs the state that the one before has stored.
  [
    'one by one after a vote',
    (chain) => chain.add([chain.mine([op('cmdvote', { cmdh: 'one' })])]),
    (writes) => writes === MISSED,
  ],
])('a builder fills the epochs that it missed long ago, %s', async (_, prepare, isRight) => {
  const chain = TestChain.quiet()
  prepare(chain)
  const last = chain.head.epoch + MISSED
  const node = await testNode(networkAt(last + 1, HOUR_MS), { chain, builder: true })
  await until(() => headOf(node).epoch === last)
  expect(await metric(node.url, 'work_seconds_count{work="commit"}')).toSatisfy(isRight)
  let open = openAfter(null)
  for (const epoch of epochsIn(node.store)) open = openAfter(verifyEpoch(open, epoch))
  expect(open).toMatchObject({ epoch: last + 1, thresholds: headOf(node).thresholds })
})

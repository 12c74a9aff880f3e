import { expect, test } from 'vitest'
import { toHex } from '../../src/core/bytes.ts'
import { BUFFER_BOUND } from '../../src/engine/buffer.ts'
import { logOp, op, TestChain } from '../support/chain.ts'
import { agreement, networkAt, testNode } from '../support/nodes.ts'
import { until } from '../support/scratch.ts'

test('offered ten times its cap, a category keeps its best within bounds, and the others are untouched', async () => {
  const chain = TestChain.quiet(5)
  expect(chain.open.thresholds).toEqual([5, 7, 7])
  // The 32 best have z of 17, above DATA's target of 16, so its threshold must rise.
  const best = Array.from({ length: 32 }, (_, i) => chain.mine([logOp(`best ${i}`)], { surplus: 10 }))
  const rest = Array.from({ length: 288 }, (_, i) => chain.mine([logOp(`rest ${i}`)], { surplus: i % 4 }))
  const others = [
    op('top', { scope: 's', metric: 'm', score: 1, item: 'i' }),
    op('keep', { objId: 'o' }),
  ].map((one) => chain.mine([one], { surplus: 0 }))

  const config = networkAt(5, 8000, -2)
  const builder = await testNode(config, { chain, builder: true })
  const entry = await testNode(config, { chain, peers: [builder.address] })
  await until(() => entry.engine.sync.isReady)
  let most = 0
  for (const node of [entry, builder]) {
    node.peer.subscribe(() => {
      most = Math.max(most, node.engine.pool.buffer.count(0))
    })
  }

  const offered = [...others, ...rest.flatMap((delta, i) => (i % 9 === 0 ? [best[i / 9], delta] : [delta]))]
  const codes = new Set()
  for (const { bytes } of offered) await entry.client.submit(bytes).catch(({ code }) => codes.add(code))
  await agreement([builder, entry], 5)

  expect([...codes]).toEqual(['OUTBID'])
  expect(most).toBeGreaterThan(32)
  expect(most).toBeLessThanOrEqual(BUFFER_BOUND[0])
  expect(entry.store.undoRecord(5).deltaIds.map(toHex)).toEqual(
    [...best, ...others].map(({ id }) => toHex(id)).sort(),
  )
  expect(await entry.client.epoch(5)).toMatchObject({
    counts: [32, 1, 1],
    kthZ: [17, 0, 0],
    thresholds: [6, 6, 6],
  })
})

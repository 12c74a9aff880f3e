import fc from 'fast-check'
import { beforeAll, describe, expect, test } from 'vitest'
import { compare, toHex } from '../../src/core/bytes.ts'
import { hashLeaves } from '../../src/core/sparse-tree/plan.ts'
import { decodeCheckpoint } from '../../src/protocol/checkpoint.ts'
import { MAX_PROOF_BYTES } from '../../src/protocol/constants.ts'
import { nextThresholds } from '../../src/protocol/epoch.ts'
import { packBatch } from '../../src/protocol/packing.ts'
import { STATE_TREE } from '../../src/protocol/state-tree.ts'
import { LOG } from '../../src/protocol/tags/user.ts'
import { verifyEpoch, verifyTwin } from '../../src/protocol/verify.ts'
import { codeOf, logOp, signerOf, TestChain, withBrokenSignature, withLeaves } from '../support/chain.ts'

test('a threshold moves one bit toward its target z, within its bounds (§16)', () => {
  expect(nextThresholds([5, 5, 5], [17, 18, 17])).toEqual([6, 5, 4])
  expect(nextThresholds([0, 32, 32], [0, 255, 0])).toEqual([0, 32, 31])
})

test('the builder prefers surplus to z, since the score does (§15.2)', () => {
  const chain = TestChain.quiet()
  const topics = [...Array(8).keys()].map(String)
  // A delta of eight ops needs two bits more, so its z is higher and its surplus lower.
  const dear = Array.from({ length: 32 }, (_, i) =>
    chain.mine(
      topics.map((topic) => logOp(`dear ${i}`, topic)),
      { surplus: 1 },
    ),
  )
  const cheap = Array.from({ length: 32 }, (_, i) => chain.mine([logOp(`cheap ${i}`)], { surplus: 2 }))
  const { deltaIds, score } = chain.build([...dear, ...cheap])
  expect(deltaIds.map(toHex)).toEqual(cheap.map((delta) => toHex(delta.id)).sort())
  expect(score).toMatchObject({ surplus: 64n, counts: [32, 0, 0], kthZ: [4, 0, 0] })
})

describe('with LOG values too large for one proof (J3)', () => {
  const chain = TestChain.quiet()
  const topicsOf = (i) => Array.from({ length: 8 }, (_, j) => `full ${i}.${j}`)

  beforeAll(() => {
    const record = (i) => ({
      ord: BigInt(i),
      item: new Uint8Array(63),
      weight: 0,
      tie: new Uint8Array(4),
      src: new Uint8Array(32),
    })
    const value = LOG.value.encode(Array.from({ length: 64 }, (_, i) => record(i)))
    const keys = Array.from({ length: 32 }, (_, i) => topicsOf(i))
      .flat()
      .map((topic) => logOp('', topic).key)
    chain.tree = withLeaves(
      chain.tree,
      hashLeaves(
        STATE_TREE,
        keys.sort(compare).map((key) => ({ key, value })),
      ),
    )
    chain.epochs.push({ ...chain.epochs.pop(), root: chain.tree.root.top })
  })

  const heavy = (i, surplus, item = 'x') =>
    chain.mine(
      topicsOf(i).map((topic) => logOp(item, topic)),
      { surplus },
    )
  function build(deltas) {
    const proved = verifyEpoch(chain.open, chain.build(deltas))
    expect(decodeCheckpoint(proved.checkpoint).proof.length).toBeLessThanOrEqual(MAX_PROOF_BYTES)
    return proved
  }

  test('the checkpoint is valid, and holds the best deltas that fit', () => {
    // Each delta reads eight values of 7,042 bytes, so nine fit.
    const { score } = build(Array.from({ length: 32 }, (_, i) => heavy(i, i < 23 ? 1 : 3)))
    expect(score).toMatchObject({ counts: [9, 0, 0], surplus: 27n })
  })

  test('small deltas fill the places that large ones cannot', () => {
    const small = Array.from({ length: 30 }, (_, i) => chain.mine([logOp('x', `new ${i}`)], { surplus: 1 }))
    const { score } = build([...Array.from({ length: 32 }, (_, i) => heavy(i, 2)), ...small])
    expect(score).toMatchObject({ counts: [32, 0, 0], surplus: 9n * 2n + 23n })
  })

  test('deltas that share their keys pay for them once', () => {
    const sharing = Array.from({ length: 24 }, (_, i) => heavy(0, 2, `item ${i}`))
    const { score } = build([...Array.from({ length: 31 }, (_, i) => heavy(i + 1, 3)), ...sharing])
    expect(score).toMatchObject({ counts: [32, 0, 0], surplus: 8n * 3n + 24n * 2n })
  })
})

test('packing finds the highest surplus that fits, as trying every subset does', () => {
  const sizes = fc.array(fc.integer({ min: 1000, max: 9000 }), { minLength: 12, maxLength: 12 })
  const offers = fc.array(
    fc.record({ surplus: fc.nat(8), keys: fc.uniqueArray(fc.nat(11), { minLength: 1, maxLength: 3 }) }),
    { maxLength: 10, size: 'max' },
  )
  fc.assert(
    fc.property(sizes, offers, fc.integer({ min: 0, max: 40_000 }), (keyBytes, offered, room) => {
      const parcels = offered.map(({ surplus, keys }, i) => ({
        bid: { surplus, z: 100 - i, delta: { category: 0 }, keys },
        keyBytes: new Map(keys.map((key) => [String(key), keyBytes[key]])),
      }))
      const bytesOf = (bids) =>
        [...new Set(bids.flatMap((bid) => bid.keys))].reduce((sum, key) => sum + keyBytes[key], 0)
      const surplusOf = (bids) => bids.reduce((sum, bid) => sum + bid.surplus, 0)
      const subsets = Array.from({ length: 2 ** parcels.length }, (_, mask) =>
        parcels.filter((_, i) => mask & (1 << i)).map(({ bid }) => bid),
      )
      const packed = packBatch(parcels, room)
      expect(bytesOf(packed)).toBeLessThanOrEqual(room)
      expect(surplusOf(packed)).toBe(
        Math.max(...subsets.filter((bids) => bytesOf(bids) <= room).map(surplusOf)),
      )
    }),
  )
})

test("another builder's copy of a proved checkpoint needs only its signature checked", () => {
  const chain = TestChain.quiet()
  const deltas = [chain.mine([logOp('shared')])]
  const [proved, twin] = ['a', 'b'].map((name) => chain.build(deltas, signerOf(name)))
  const asTwin = (bytes) => verifyTwin(chain.open, proved, decodeCheckpoint(bytes))
  expect(asTwin(twin.checkpoint)).toEqual(verifyEpoch(chain.open, twin))
  expect(asTwin(chain.build([]).checkpoint)).toBeNull()
  expect(asTwin(twin.checkpoint.with(-97, twin.checkpoint.at(-97) ^ 1))).toBeNull()
  expect(codeOf(() => asTwin(withBrokenSignature(twin.checkpoint)))).toBe('BAD_CHECKPOINT_SIGNATURE')
})

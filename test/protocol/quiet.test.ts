import fc from 'fast-check'
import { expect, test } from 'vitest'
import { concat } from '../../src/core/bytes.ts'
import { H } from '../../src/core/hash.ts'
import { draftCheckpoint, sealCheckpoint } from '../../src/protocol/build.ts'
import { openAfter } from '../../src/protocol/epoch.ts'
import { fromModel, sealOf } from '../../src/protocol/quiet.ts'
import { verifyEpoch } from '../../src/protocol/verify.ts'
import { alice, codeOf, op, TestChain, withBrokenSignature } from '../support/chain.ts'

function signed(checkpoint) {
  const unsigned = concat(checkpoint.subarray(0, -96), alice.publicKey)
  return concat(unsigned, alice.sign(H('cpsig', unsigned)))
}

/** The verdict on a checkpoint, just after the chain's head has been verified. */
function verdictAfter(chain, checkpoint, open = chain.open) {
  verifyEpoch(openAfter(chain.epochs.at(-2)), chain.head)
  return codeOf(() => verifyEpoch(open, { checkpoint, deltas: [] }))
}

test('a quiet epoch that follows a verified one still needs its signature, and every byte right', () => {
  const chain = TestChain.quiet()
  chain.write('something')
  const { checkpoint } = chain.skip(2).build()
  expect(verdictAfter(chain, signed(checkpoint))).toBe('none')
  expect(verdictAfter(chain, withBrokenSignature(checkpoint))).toBe('BAD_CHECKPOINT_SIGNATURE')
  expect(verdictAfter(chain, checkpoint, { ...chain.open, prevRoot: H('other') })).toBe('WRONG_PREV_ROOT')
  fc.assert(
    fc.property(fc.nat(checkpoint.length - 97), fc.nat(7), (at, bit) => {
      expect(verdictAfter(chain, signed(checkpoint.with(at, checkpoint[at] ^ (1 << bit))))).not.toBe('none')
    }),
  )
})

test("one index key's absence does not vouch for another epoch's", () => {
  const chain = TestChain.quiet()
  chain.add([chain.mine([op('cmdvote', { cmdh: 'one' })])])
  // On this state, an epoch far ahead finds no index to carry, and so is quiet. The very next one is not.
  const far = { ...chain.open, epoch: 1000 }
  const model = sealCheckpoint(far, draftCheckpoint(far, [], chain.tree), alice)
  expect(verifyEpoch(far, model).changes).toEqual([])
  const checkpoint = signed(fromModel(model.checkpoint, chain.open.epoch, sealOf(model.checkpoint)))
  expect(codeOf(() => verifyEpoch(chain.open, { checkpoint, deltas: [] }))).not.toBe('none')
})

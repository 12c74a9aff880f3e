import fc from 'fast-check'
import { expect, test } from 'vitest'
import { toHex } from '../../src/core/bytes.ts'
import { decodeResponse, encodeResponse } from '../../src/net/messages.ts'
import { packEpochs, unpackEpochs } from '../../src/net/packed-epochs.ts'
import { codeOf, op, signerOf, TestChain } from '../support/chain.ts'

const chain = TestChain.quiet()
for (const item of ['one', 'two']) {
  chain.write(item)
  for (let i = 0; i < 20; i++) chain.add([], signerOf(`builder ${i % 2}`))
}
chain.add([chain.mine([op('schemavote', { schemaId: 'one' })])])
chain.skip(4)
const all = chain.epochs.map(({ checkpoint, deltas }) => ({ checkpoint, deltas }))
const inHex = (epochs) => epochs.map(({ checkpoint, deltas }) => [checkpoint, ...deltas].map(toHex))

test('any range comes back byte for byte, even with a byte of it changed', () => {
  fc.assert(
    fc.property(
      fc.nat(all.length - 1),
      fc.integer({ min: 1, max: 40 }),
      fc.nat(),
      fc.nat(),
      (from, count, which, at) => {
        const epochs = all.slice(from, from + count)
        const { checkpoint, deltas } = epochs[which % epochs.length]
        epochs[which % epochs.length] = { checkpoint: checkpoint.with(at % checkpoint.length, 0), deltas }
        const sent = encodeResponse('epochs', packEpochs({ from, count }, { epochs }))
        expect(inHex(unpackEpochs({ from, count }, decodeResponse('epochs', sent)).epochs)).toEqual(
          inHex(epochs),
        )
      },
    ),
  )
})

test('a quiet epoch travels as its 96 bytes of key and signature', () => {
  const [asked, epochs] = [{ from: 13, count: 20 }, all.slice(13, 33)]
  const packed = packEpochs(asked, { epochs })
  expect(packed.epochs.map(({ seals }) => seals.length)).toEqual([19 * 96])
  expect(unpackEpochs(asked, packed).savedBytes).toBe(19 * (epochs[0].checkpoint.length - 96))
})

test.each([
  ['more epochs than were asked for', 13, all[13].checkpoint, 8 * 96],
  ['epochs past the last', 2 ** 32 - 2, all[13].checkpoint, 2 * 96],
  ['a part of an epoch', 13, all[13].checkpoint, 100],
  ['copies of a large checkpoint', 13, new Uint8Array(1025), 96],
  ['copies of one too short to hold a seal', 13, new Uint8Array(385), 96],
])('seals cannot make %s', (_, from, checkpoint, length) => {
  const epochs = [{ checkpoint, deltas: [], seals: new Uint8Array(length) }]
  expect(codeOf(() => unpackEpochs({ from, count: 8 }, { epochs }))).toBe('MESSAGE_MALFORMED')
})

import fc from 'fast-check'
import { expect, test } from 'vitest'
import { BUFFER_BOUND, DeltaBuffer } from '../../src/engine/buffer.ts'
import { bestBatch } from '../../src/protocol/packing.ts'
import { byZ } from '../../src/protocol/ticket.ts'

test('in any order of arrival, a buffer stays within its bound and keeps the best by z and by surplus', () => {
  const offer = fc.record({
    category: fc.constantFrom(0, 0, 1),
    reqbits: fc.integer({ min: 2, max: 9 }),
    extra: fc.nat(10),
  })
  fc.assert(
    fc.property(fc.array(offer, { maxLength: 500, size: 'max' }), (offers) => {
      const bids = offers.map(({ category, reqbits, extra }, i) => {
        const id = Uint8Array.of(i >> 8, i)
        return {
          delta: { id, category, publicKey: id, nonce: id },
          ticket: id,
          z: reqbits + extra,
          reqbits,
          surplus: Math.min(8, extra),
        }
      })
      const buffer = new DeltaBuffer()
      const left = bids.flatMap((bid) => (buffer.wouldKeep(bid) ? buffer.add(bid) : [bid]))

      expect(buffer.bids.length + left.length).toBe(bids.length)
      expect(buffer.count(0) + buffer.count(1)).toBe(buffer.bids.length)
      for (const category of [0, 1])
        expect(buffer.count(category)).toBeLessThanOrEqual(BUFFER_BOUND[category])
      const ids = (list) => list.map(({ delta }) => String(delta.id))
      expect(ids(bestBatch(buffer.bids))).toEqual(ids(bestBatch(bids)))
      expect(ids(buffer.bids.sort(byZ).slice(0, 32))).toEqual(ids(bids.toSorted(byZ).slice(0, 32)))
    }),
    { numRuns: 40 },
  )
})

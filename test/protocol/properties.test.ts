import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { fromHex, toHex } from '../../src/core/bytes.ts'
import { DeltaBuffer } from '../../src/engine/buffer.ts'
import { admit } from '../../src/protocol/admission.ts'
import { decodeCheckpoint, decodeEpochProof, signCheckpoint } from '../../src/protocol/checkpoint.ts'
import { decodeDelta } from '../../src/protocol/delta.ts'
import { GENESIS } from '../../src/protocol/epoch.ts'
import { decodeMultiproof, encodeMultiproof } from '../../src/protocol/multiproof.ts'
import { RULES } from '../../src/protocol/rules.ts'
import { TAGS, tagOf } from '../../src/protocol/tags/table.ts'
import { bidOf } from '../../src/protocol/ticket.ts'
import { transition } from '../../src/protocol/transition.ts'
import { verifyEpoch } from '../../src/protocol/verify.ts'
import { mutationsOf } from '../support/arbitrary.ts'
import { alice, codeOf, everyOp, signerOf, TestChain } from '../support/chain.ts'
import { chainLines, epochBytes, vector } from '../support/vectors.ts'

/** Few distinct values, so that records often tie on part of their order key, or on all of it. */
function fieldOf({ shape }) {
  if (shape.kind === 'fixed')
    return fc.nat(shape.length === 4 ? 2 : 11).map((n) => new Uint8Array(shape.length).fill(n))
  if (shape.kind === 'bytes') return fc.nat(2).map((n) => new Uint8Array(n * (shape.maxLength / 2)).fill(n))
  return fc.constantFrom(shape.min, 1n, shape.max).map((n) => (shape.big ? n : Number(n)))
}

describe.each(TAGS)('the join of $name (§8.1)', ({ value: model }) => {
  const record = fc.record(
    Object.fromEntries(Object.entries(model.record).map(([name, field]) => [name, fieldOf(field)])),
  )
  const value = fc
    .array(record, { minLength: 1, maxLength: model.maxRecords + 8, size: 'max' })
    .map((records) => model.join(records, []))
  const bytes = (records) => toHex(model.encode(records))

  test('is commutative, associative and idempotent, with the empty value as its identity', () => {
    fc.assert(
      fc.property(value, value, value, (a, b, c) => {
        expect(bytes(model.join(a, b))).toBe(bytes(model.join(b, a)))
        expect(bytes(model.join(model.join(a, b), c))).toBe(bytes(model.join(a, model.join(b, c))))
        expect(bytes(model.join(a, a))).toBe(bytes(a))
        expect(bytes(model.join([], a))).toBe(bytes(a))
      }),
      { numRuns: 60 },
    )
  })

  test('stays within its bounds, and survives being stored', () => {
    fc.assert(
      fc.property(value, value, (a, b) => {
        const joined = model.join(a, b)
        expect(joined.length).toBeLessThanOrEqual(model.maxRecords)
        expect(model.encode(joined).length).toBeLessThanOrEqual(model.maxBytes)
        expect(bytes(model.decode(model.encode(joined)))).toBe(bytes(joined))
      }),
      { numRuns: 30 },
    )
  })
})

test('the order of deltas changes no value and no root', () => {
  const chain = TestChain.quiet()
  const deltas = ['a', 'b', 'c'].flatMap((name, surplus) => {
    const signer = signerOf(name)
    return everyOp('shared', signer).map((op) => chain.mine([op], { signer, surplus }))
  })
  const changesOf = (list) =>
    transition(
      12,
      list.map((delta) => bidOf(delta, chain.open)),
      () => null,
    )
  const { root, checkpoint } = chain.build(deltas)
  fc.assert(
    fc.property(fc.shuffledSubarray(deltas, { minLength: deltas.length }), (shuffled) => {
      expect(changesOf(shuffled)).toEqual(changesOf(deltas))
      expect(chain.build(shuffled).root).toEqual(root)
      expect(
        verifyEpoch(chain.open, { checkpoint, deltas: shuffled.map((delta) => delta.bytes) }).root,
      ).toEqual(root)
    }),
    { numRuns: 15 },
  )
})

describe('given any bytes, a decoder returns a value or a refusal that names its rule', () => {
  const outcomes = ['none', ...Object.keys(RULES)]
  const check = (samples, decode, numRuns = 1500) =>
    fc.assert(
      fc.property(
        fc.oneof(mutationsOf(samples), mutationsOf(samples), fc.uint8Array({ maxLength: 300 })),
        (bytes) => {
          expect(outcomes).toContain(codeOf(() => decode(bytes)))
        },
      ),
      { numRuns },
    )
  const deltas = vector('deltas.json').map(({ bytes }) => fromHex(bytes))
  const [first] = chainLines.map(epochBytes)

  test('deltas, whose canonical form is then a fixed point', () => {
    check(deltas, (bytes) => {
      expect(['accept', 'reject', 'ignore']).toContain(admit(bytes, GENESIS, new DeltaBuffer()).verdict)
      const canonical = decodeDelta(bytes).bytes
      expect(decodeDelta(canonical).bytes).toEqual(canonical)
    })
  })

  test('checkpoints', () =>
    check([first.checkpoint], (checkpoint) => verifyEpoch(GENESIS, { ...first, checkpoint })))

  test('proofs under a good signature', () => {
    const header = decodeCheckpoint(first.checkpoint)
    check(
      [header.proof],
      (proof) => verifyEpoch(GENESIS, { ...first, checkpoint: signCheckpoint(header, proof, alice).bytes }),
      400,
    )
    check([decodeCheckpoint(epochBytes(chainLines[15]).checkpoint).proof], decodeEpochProof)
  })

  test('multiproofs, of which each has one encoding', () => {
    const proofs = vector('primitives.json').proofs.map(({ proof }) => fromHex(proof))
    check(
      proofs.filter((proof) => proof.length < 1500),
      (bytes) => expect(encodeMultiproof(decodeMultiproof(bytes))).toEqual(bytes),
    )
  })

  test.each(TAGS)('$name values', (tag) => {
    const stored = Object.entries(vector('chain-expected.json').state).filter(
      ([key]) => tagOf(fromHex(key)) === tag,
    )
    check(
      stored.slice(0, 2).map(([, value]) => fromHex(value)),
      tag.value.decode,
      100,
    )
  })
})

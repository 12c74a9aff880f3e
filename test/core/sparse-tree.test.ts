import fc from 'fast-check'
import { expect, test } from 'vitest'
import { compare, fromHex, sortedUnique, toHex } from '../../src/core/bytes.ts'
import { rootHash } from '../../src/core/sparse-tree/nodes.ts'
import { hashLeaves } from '../../src/core/sparse-tree/plan.ts'
import { entriesAfter, getValue, prove } from '../../src/core/sparse-tree/read.ts'
import { encodeMultiproof, provedValues } from '../../src/protocol/multiproof.ts'
import { STATE_TREE } from '../../src/protocol/state-tree.ts'
import { entryBatches, nearKey } from '../support/arbitrary.ts'
import { codeOf, emptyTree, withLeaves } from '../support/chain.ts'
import { naiveRoot } from '../support/naive-tree.ts'

/** The tree and a plain map after each batch. */
function versions(batches) {
  let tree = emptyTree()
  const map = new Map()
  return batches.map((batch) => {
    const distinct = [...new Map(batch.map((entry) => [toHex(entry.key), entry])).values()]
    tree = withLeaves(
      tree,
      hashLeaves(
        STATE_TREE,
        distinct.sort((a, b) => compare(a.key, b.key)),
      ),
    )
    for (const { key, value } of distinct) map.set(toHex(key), value)
    return { tree, map: new Map(map) }
  })
}

test('every version of the tree has the root of a naive tree, and keeps it', () => {
  fc.assert(
    fc.property(entryBatches, (batches) => {
      for (const { tree, map } of versions(batches)) {
        expect(toHex(rootHash(tree))).toBe(
          toHex(naiveRoot([...map].map(([key, value]) => [fromHex(key), value]))),
        )
      }
    }),
  )
})

test('removing keys leaves the tree that never had them', () => {
  fc.assert(
    fc.property(
      entryBatches,
      fc.array(nearKey, { maxLength: 8 }),
      fc.nat(255),
      (batches, strangers, picks) => {
        const { tree, map } = versions(batches).at(-1)
        const held = [...map.keys()].filter((_, i) => (picks >> (i % 8)) & 1).map((key) => fromHex(key))
        const removed = sortedUnique([...held, ...strangers])
        for (const key of removed) map.delete(toHex(key))
        const after = withLeaves(
          tree,
          removed.map((key) => ({ key, value: null })),
        )
        expect(toHex(rootHash(after))).toBe(
          toHex(naiveRoot([...map].map(([key, value]) => [fromHex(key), value]))),
        )
        for (const key of [...removed, ...map.keys()].map((key) =>
          typeof key === 'string' ? fromHex(key) : key,
        ))
          expect(provedValues(encodeMultiproof(prove(after, [key])), rootHash(after), [key])).toEqual([
            map.get(toHex(key)) ?? null,
          ])
      },
    ),
  )
})

test('a proof of any keys shows their values or their absence', () => {
  fc.assert(
    fc.property(entryBatches, fc.array(nearKey, { minLength: 1, maxLength: 6 }), (batches, asked) => {
      const keys = sortedUnique(asked)
      for (const { tree, map } of versions(batches)) {
        const expected = keys.map((key) => map.get(toHex(key)) ?? null)
        expect(provedValues(encodeMultiproof(prove(tree, keys)), rootHash(tree), keys)).toEqual(expected)
        expect(keys.map((key) => getValue(tree, key))).toEqual(expected)
      }
    }),
  )
})

test('no byte of a proof can change (J2)', () => {
  fc.assert(
    fc.property(
      entryBatches,
      nearKey,
      fc.nat(),
      fc.integer({ min: 1, max: 255 }),
      (batches, key, at, flip) => {
        const { tree } = versions(batches).at(-1)
        const proof = encodeMultiproof(prove(tree, [key]))
        proof[at % proof.length] ^= flip
        expect(codeOf(() => provedValues(proof, rootHash(tree), [key]))).not.toBe('none')
      },
    ),
    { numRuns: 300 },
  )
})

test('entries are listed in order from any key', () => {
  fc.assert(
    fc.property(entryBatches, nearKey, (batches, after) => {
      const { tree, map } = versions(batches).at(-1)
      const later = [...map.keys()].filter((key) => key > toHex(after)).sort()
      expect([...entriesAfter(tree, after)].map(({ key }) => toHex(key))).toEqual(later)
    }),
  )
})

test('a proof of no keys is valid for the empty root alone (J2)', () => {
  const proof = encodeMultiproof({ keys: [], values: [], siblings: [] })
  expect(provedValues(proof, new Uint8Array(32), [])).toEqual([])
  expect(codeOf(() => provedValues(proof, new Uint8Array(32).fill(1), []))).toBe('PROOF_MISMATCH')
})

test('a key of an unknown tag can be proved absent, never present (J7)', () => {
  const key = new Uint8Array(32).fill(0x77)
  const absent = emptyTree()
  const present = withLeaves(absent, hashLeaves(STATE_TREE, [{ key, value: Uint8Array.of(1) }]))
  expect(provedValues(encodeMultiproof(prove(absent, [key])), rootHash(absent), [key])).toEqual([null])
  expect(codeOf(() => provedValues(encodeMultiproof(prove(present, [key])), rootHash(present), [key]))).toBe(
    'PROOF_MALFORMED',
  )
})

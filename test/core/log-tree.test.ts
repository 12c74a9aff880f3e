import { createHash } from 'node:crypto'
import { describe, expect, test } from 'vitest'
import { equal, toHex } from '../../src/core/bytes.ts'
import { isConsistent, LogTree, rootFromInclusion } from '../../src/core/log-tree.ts'
import { hasPublicVectors, publicVector } from '../support/vectors.ts'

const sha = (...parts) => parts.reduce((state, part) => state.update(part), createHash('sha256')).digest()
const RFC = { empty: sha(), node: (left, right) => sha(Buffer.of(1), left, right) }

// RFC 9162 §2.1, to the letter.
const split = (n) => 2 ** Math.ceil(Math.log2(n) - 1)
const MTH = (D) =>
  D.length < 2
    ? (D[0] ?? RFC.empty)
    : RFC.node(MTH(D.slice(0, split(D.length))), MTH(D.slice(split(D.length))))
function PATH(m, D, k = split(D.length)) {
  if (D.length === 1) return []
  return m < k
    ? [...PATH(m, D.slice(0, k)), MTH(D.slice(k))]
    : [...PATH(m - k, D.slice(k)), MTH(D.slice(0, k))]
}
function SUBPROOF(m, D, b, k = split(D.length)) {
  if (m === D.length) return b ? [] : [MTH(D)]
  return m <= k
    ? [...SUBPROOF(m, D.slice(0, k), b), MTH(D.slice(k))]
    : [...SUBPROOF(m - k, D.slice(k), false), MTH(D.slice(0, k))]
}

test('for every size up to 70, each root and proof is that of a naive tree, and verifies', () => {
  const leaves = Array.from({ length: 70 }, (_, i) => sha(`leaf ${i}`))
  const tree = LogTree.of(RFC, leaves)
  expect(tree.root(0)).toEqual(sha())
  for (let size = 1; size <= 70; size++) {
    const D = leaves.slice(0, size)
    const root = MTH(D)
    expect([tree.root(size), tree.rootWith(size - 1, D.at(-1))].map(toHex)).toEqual([root, root].map(toHex))
    for (let m = 0; m < size; m++) {
      const [path, proof] = [tree.inclusionPath(m, size), tree.consistencyPath(m + 1, size)]
      expect([path, proof].map((hashes) => hashes.map(toHex).join())).toEqual(
        [PATH(m, D), SUBPROOF(m + 1, D, true)].map((hashes) => hashes.map(toHex).join()),
      )
      expect(equal(rootFromInclusion(RFC, D[m], m, size, path), root)).toBe(true)
      expect(isConsistent(RFC, { size: m + 1, root: tree.root(m + 1) }, { size, root }, proof)).toBe(true)
      expect(isConsistent(RFC, { size: m + 1, root: sha('other') }, { size, root }, proof)).toBe(false)
    }
  }
})

describe.skipIf(!hasPublicVectors)('the public RFC 6962 vectors', () => {
  const bytes = (text) => Buffer.from(text ?? '', 'base64')
  test('inclusion', () => {
    for (const v of JSON.parse(publicVector('rfc6962.json')).inclusion) {
      const root = rootFromInclusion(
        RFC,
        bytes(v.leafHash),
        v.leafIdx,
        v.treeSize,
        (v.proof ?? []).map(bytes),
      )
      expect(root !== null && equal(root, bytes(v.root)), v.case).toBe(!v.wantErr)
    }
  })

  test('consistency', () => {
    for (const v of JSON.parse(publicVector('rfc6962.json')).consistency) {
      const [older, newer] = [
        { size: v.size1, root: bytes(v.root1) },
        { size: v.size2, root: bytes(v.root2) },
      ]
      expect(isConsistent(RFC, older, newer, (v.proof ?? []).map(bytes)), v.case).toBe(!v.wantErr)
    }
  })
})

import { expect, test } from 'vitest'
import { BranchCache } from '../../src/store/branch-cache.ts'
import { putLink } from '../../src/store/links.ts'

test('a full cache forgets what was not read, keeps what was, and never gives one branch for another', () => {
  const cache = new BranchCache()
  const encoded = Buffer.alloc(2 * 41)
  const hash = new Uint8Array(32)
  const link = (ref) => ({ ref, depth: 8, path: Uint8Array.of(1), base: hash, top: hash })
  for (let ref = 0; ref < 300_000; ref++) {
    putLink(encoded, putLink(encoded, 0, link(ref)), link(ref + 1))
    cache.set(ref, encoded)
    if (ref % 1000 === 0) cache.child(0, 0)
    if (ref % 10 === 9) cache.delete(ref - 3)
  }
  const held = Array.from({ length: 300_000 }, (_, ref) => ref).filter((ref) => cache.child(ref, 0))
  expect([held[0], held[1] > 100_000, held.length <= 2 ** 17]).toEqual([0, true, true])
  expect(
    held.filter((ref) => cache.child(ref, 0).ref !== ref || cache.child(ref, 1).ref !== ref + 1),
  ).toEqual([])
})

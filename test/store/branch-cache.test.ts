import { expect, test } from 'vitest'
import { Link } from '../../src/core/sparse-tree/link.ts'
import { BranchCache } from '../../src/store/branch-cache.ts'

test('a full cache forgets what was not read, keeps what was, and never gives one branch for another', () => {
  const cache = new BranchCache()
  const encoded = Buffer.alloc(2 * 41)
  const write = (at, ref) =>
    Link.write(encoded, at, { ref, depth: 8, path: Uint8Array.of(ref), pathAt: 0 }, false)
  let early
  for (let ref = 0; ref < 300_000; ref++) {
    write(write(0, ref).end, 2 ** 40 + ref)
    cache.set(ref, encoded)
    if (ref === 1) early = cache.get(1)
    if (ref % 1000 === 0) cache.peek(0)
    if (ref % 10 === 9) cache.delete(ref - 3)
  }
  const held = Array.from({ length: 300_000 }, (_, ref) => ref).filter((ref) => cache.peek(ref))
  expect([held[0], held[1] > 100_000, held.length <= 2 ** 17]).toEqual([0, true, true])
  const isRight = ({ left, right }, ref) =>
    left.ref === ref && right.ref === 2 ** 40 + ref && left.path[0] === ref % 256
  expect(held.filter((ref) => !isRight(cache.get(ref), ref))).toEqual([])
  expect(isRight(early, 1)).toBe(true)
})

import { expect, test } from 'vitest'
import { MAX_RECENT, RecentDeltas } from '../../src/engine/recent-deltas.ts'
import { RecentMap } from '../../src/runtime/recent-map.ts'
import { Random } from '../../src/sim/random.ts'

/** Many ids share their first four bytes, and so their mark. */
const deltaOf = (n) => ({
  id: Uint8Array.of(n % 61, 0, 0, 0, n >> 8, n),
  bytes: Uint8Array.of(),
  epoch: Math.floor(n / 100),
})

test('the deltas that were added last are found, and one that is added again counts as new', () => {
  const random = new Random(1, 'test')
  const [recent, model] = [new RecentDeltas(), new RecentMap(MAX_RECENT)]
  const count = 3 * MAX_RECENT
  for (let n = 0; n < count; n++) {
    const again = Math.max(0, n - random.below(random.pick([10, 300, 2 * MAX_RECENT])))
    for (const number of random.chance(0.3) ? [n, again] : [n]) {
      const delta = deltaOf(number)
      recent.add(delta)
      model.set(number, delta.bytes)
    }
  }
  const numbers = Array.from({ length: count }, (_, n) => n)
  expect(numbers.filter((n) => recent.find(deltaOf(n).id) !== model.get(n))).toEqual([])
})

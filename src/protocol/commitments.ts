import { type Bytes, toHex } from '../core/bytes.ts'
import { H } from '../core/hash.ts'
import type { Delta } from './delta.ts'

/** §13.1, J9. */
export function merkleRoot(leaves: readonly Bytes[]): Bytes {
  let level = leaves.map((leaf) => H('mleaf', leaf))
  while (level.length > 1) {
    const parents: Bytes[] = []
    for (let i = 0; i < level.length; i += 2) parents.push(H('mnode', level[i]!, level[i + 1] ?? level[i]!))
    level = parents
  }
  return level[0] ?? H('mempty')
}

/** The ids of the deltas that none of the others names as a parent (§13.3), in the order given. */
export function frontier(deltas: readonly Delta[]): Bytes[] {
  const named = new Set(deltas.flatMap((delta) => delta.parents.map(toHex)))
  return deltas.map((delta) => delta.id).filter((id) => !named.has(toHex(id)))
}

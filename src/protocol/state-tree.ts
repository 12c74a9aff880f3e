import { utf8 } from '../core/bytes.ts'
import { hashing } from '../core/crypto/select.ts'
import { H } from '../core/hash.ts'
import type { TreeScheme } from '../core/sparse-tree/scheme.ts'

const NODE_LABEL = utf8('node')

/** SMT256 (§14.1), where an empty subtree is 32 zero bytes (J1). */
export const STATE_TREE: TreeScheme = {
  depth: 256,
  empty: new Uint8Array(32),
  leaf: (key, value) => H('leaf', key, H('val', value)),
  climb: (climbs) => hashing.current.climb(NODE_LABEL, climbs),
}

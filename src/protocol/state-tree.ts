import { NO_BYTES, utf8 } from '../core/bytes.ts'
import { H } from '../core/hash.ts'
import type { TreeScheme } from '../core/sparse-tree/scheme.ts'

/** SMT256 (§14.1), where an empty subtree is 32 zero bytes (J1). */
export const STATE_TREE: TreeScheme = {
  depth: 256,
  prefix: utf8('node'),
  infix: NO_BYTES,
  empty: new Uint8Array(32),
  leaf: (key, value) => H('leaf', key, H('val', value)),
}

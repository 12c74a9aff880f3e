import type { Bytes } from '../../../core/bytes.ts'
import { type CborItem, encodeCanonical } from '../../../core/cbor.ts'
import { sha256 } from '../../../core/hash.ts'

/** The first byte of everything that is hashed (§2). */
export const PREFIX = {
  logLeaf: 0x00,
  logNode: 0x01,
  commit: 0x10,
  event: 0x11,
  enclave: 0x12,
  stateLeaf: 0x20,
}

/** The specification's H (E1). */
export function hashFields(...fields: CborItem[]): Bytes {
  return sha256(encodeCanonical(fields))
}

// `joindag/verify`: checking proofs and chains. It loads neither libp2p nor LevelDB, and runs in a browser.
export { checkCertified, type NotarisedNetwork } from '../client/certified-proof.ts'
export { type Address, stateKey } from '../client/ops.ts'
export { type CheckedProof, checkProof, type PortableProof } from '../client/portable-proof.ts'
export { fromHex, toHex } from '../core/bytes.ts'
export { Refusal } from '../core/refusal.ts'
export { type Anchor, formatAnchor, parseAnchor } from '../protocol/epoch.ts'
export type { EpochBytes } from '../protocol/proved-epoch.ts'

import { type Anchor, openAfter } from '../protocol/epoch.ts'
import type { EpochBytes } from '../protocol/proved-epoch.ts'
import { verifyEpoch } from '../protocol/verify.ts'

/** Verifies the epoch that follows `parent`, or epoch 0 for null, and returns where the chain then stands. */
export function verifyNext(parent: Anchor | null, next: EpochBytes): Anchor {
  const { epoch, root, transcript, thresholds } = verifyEpoch(openAfter(parent), next)
  return { epoch, root, transcript, thresholds }
}

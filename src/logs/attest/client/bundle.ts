// A row with all that it takes to verify it offline.
import * as z from 'zod'
import type { PROOF_HEADER } from '../../../client/portable-proof.ts'
import { type Bytes, fromHex, toHex } from '../../../core/bytes.ts'
import { Refusal } from '../../../core/refusal.ts'
import { type Hex, Hex32, shapedAs } from '../../../runtime/shapes.ts'
import {
  ANCHOR_RECEIPT,
  type Anchored,
  type AnchorReceipt,
  checkAnchor,
} from '../../anchoring/client/receipt.ts'
import { checkTlogProof, type Witnessed } from '../../c2sp/rules/proofs.ts'
import { entryOf, PROVED_ROW, type Row } from '../rules/row.ts'
import { KEY_SET, type KeySet, rootDigest, SIGNED_ROOT, type SignedRoot } from '../rules/signed.ts'
import { checkRow, type Evidence, extendsRoot } from '../rules/verify.ts'

export type Bundle = typeof PROOF_HEADER &
  Evidence & {
    kind: 'attestation'
    jwks: KeySet
    anchor?: AnchorReceipt
    tlog_proof?: string
    /** Between the root and that proof's checkpoint, whichever is the larger. */
    tlog_consistency?: Hex[]
  }

const BUNDLE = PROVED_ROW.extend({
  version: z.literal(1, 'must be 1; a later one needs a later joindag').optional(),
  root: SIGNED_ROOT,
  consistency: z.array(Hex32).max(128).optional(),
  jwks: KEY_SET.optional(),
  anchor: ANCHOR_RECEIPT.optional(),
  tlog_proof: z.string('must be a string').optional(),
  tlog_consistency: z.array(Hex32).max(128).default([]),
})

export interface Trust {
  /** The log's keys. Without them the bundle's own are used, which shows only that it agrees with itself. */
  keys?: KeySet
  /** The network's root after the anchor receipt's epoch. With it, the bundle must have an anchor receipt. */
  networkRoot?: Bytes
  /** The text of a policy. With it, the bundle must have a `tlog_proof` that meets it. */
  policy?: string
}

export interface Attested {
  entry: Row
  root: SignedRoot
  issuer: unknown
  isBackfill: boolean
  anchored: Anchored | null
  /** It is there if a policy was given. */
  witnessed?: Witnessed
}

export function checkBundle(given: unknown, { keys, networkRoot, policy }: Trust = {}): Attested {
  const { entry, root } = { ...(given as object) } as Partial<Bundle>
  if (entry && !root)
    throw new Refusal('ROOT_MISSING', 'the signed root is missing, and a proof alone shows nothing')
  if (root && !root.signature)
    throw new Refusal('ROOT_UNSIGNED', 'the root is unsigned, and so shows nothing')
  const { anchor, jwks, tlog_proof, tlog_consistency, ...evidence } = shapedAs(
    'BAD_PROOF_FILE',
    'the bundle',
    BUNDLE,
    given,
  )
  const token = checkRow(evidence, keys ?? jwks ?? { keys: [] })
  if (networkRoot && !anchor)
    throw new Refusal('NOT_ANCHORED', 'the bundle has no anchor receipt; save it again')
  const anchored = anchor
    ? checkAnchor(
        anchor,
        'attestations',
        rootDigest(evidence.root),
        networkRoot ?? fromHex(anchor.receipt.root),
      )
    : null
  const attested = { entry: evidence.entry, root: evidence.root, ...token, anchored }
  if (policy === undefined) return attested
  if (!tlog_proof)
    throw new Refusal('NOT_COSIGNED', 'the bundle has no checkpoint; save it again with --policy')
  const witnessed = checkTlogProof(tlog_proof, policy, entryOf(evidence.entry))
  if (witnessed.index + 1 !== evidence.entry.log_index)
    throw new Refusal('INDEX_MISMATCH', "the row's log_index is not that of its tlog-proof")
  const heads = [evidence.root, { tree_size: witnessed.size, root_hash: toHex(witnessed.root) }]
  const [older, newer] = heads.sort((a, b) => a.tree_size - b.tree_size)
  if (!extendsRoot(older!, newer!, tlog_consistency))
    throw new Refusal(
      'ROOT_MISMATCH',
      'the signed root and the checkpoint are not shown to be of one history',
    )
  return { ...attested, witnessed }
}

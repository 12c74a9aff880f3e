// The op that writes a log's head into the chain, and the anchor receipt that proves it. This runs in a browser too.
import * as z from 'zod'
import { nameOf } from '../../../client/names.ts'
import type { Op } from '../../../client/ops.ts'
import { checkProof, type PortableProof } from '../../../client/portable-proof.ts'
import { type Bytes, equal, fromHex, NO_BYTES, textOf, utf8 } from '../../../core/bytes.ts'
import { LogTree, RFC_6962, rootFromInclusion } from '../../../core/log-tree.ts'
import { Refusal } from '../../../core/refusal.ts'
import { Hex32, Uint } from '../../../runtime/shapes.ts'

export type LogKind = 'enclaves' | 'attestations' | 'evidence'

/** Proves a delta whose `ref` is the Merkle root of some heads, and the path from one of them to that root. */
export interface AnchorReceipt {
  index: number
  path: string[]
  receipt: PortableProof
}

export const ANCHOR_RECEIPT = z.strictObject({
  index: Uint,
  path: z.array(Hex32).max(32),
  receipt: z.looseObject({ epoch: Uint, root: Hex32 }),
}) as unknown as z.ZodType<AnchorReceipt>

/** What an anchor receipt shows: the head existed by the end of `epoch`. */
export interface Anchored {
  epoch: number
  deltaId: Bytes
}

export const scopeOf = (kind: LogKind): Bytes => nameOf(`joindag/${kind}`)

/** The root of one head is its hash. Several have their count in `aux`, since a path does not fix a tree's size. */
export function anchorOp(kind: LogKind, name: Bytes, size: number, heads: readonly Bytes[]): Op {
  return {
    tag: 'ptr',
    scope: scopeOf(kind),
    name,
    until: Math.min(size, 2 ** 32 - 1),
    ref: LogTree.of(RFC_6962, heads).root(heads.length),
    aux: heads.length > 1 ? utf8(String(heads.length)) : NO_BYTES,
  }
}

/** Checks that the network included a delta which commits to `head`, under a root that the caller trusts. */
export function checkAnchor(
  { index, path, receipt }: AnchorReceipt,
  kind: LogKind,
  head: Bytes,
  trustedRoot: Bytes,
): Anchored {
  const shown = checkProof(receipt, trustedRoot)
  if (shown.kind !== 'receipt' || shown.includedIn !== receipt.epoch)
    throw new Refusal('BAD_PROOF', "the anchor is not a receipt for its delta's own epoch")
  const siblings = path.map((hash) => fromHex(hash))
  const commits = shown.ops.some(({ tag, fields }) => {
    if (tag !== 'ptr' || !equal(fields.scope as Bytes, scopeOf(kind))) return false
    const count = textOf(fields.aux as Bytes) || '1'
    const root = /^\d{1,9}$/.test(count) && rootFromInclusion(RFC_6962, head, index, Number(count), siblings)
    return root && equal(root, fields.ref as Bytes)
  })
  if (!commits) throw new Refusal('BAD_PROOF', "the anchor's delta does not commit to this head")
  return { epoch: shown.includedIn, deltaId: shown.deltaId }
}

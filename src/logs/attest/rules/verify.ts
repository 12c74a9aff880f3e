// The verifier. It takes nothing on trust that it can compute.
import { fromHex, toHex } from '../../../core/bytes.ts'
import {
  inclusionSides,
  isConsistent,
  type LogHead,
  RFC_6962,
  rootFromInclusion,
} from '../../../core/log-tree.ts'
import { Refusal } from '../../../core/refusal.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { leafHash, type ProvedRow } from './row.ts'
import { checkRoot, checkToken, type KeySet, type SignedRoot } from './signed.ts'

type Head = Pick<SignedRoot, 'tree_size' | 'root_hash'>

export const logHeadOf = (head: Head): LogHead => ({ size: head.tree_size, root: fromHex(head.root_hash) })

/** Every log extends the empty one. */
export function extendsRoot(older: Head, newer: Head, path: readonly Hex[]): boolean {
  if (older.tree_size === 0) return true
  const hashes = path.map((hash) => fromHex(hash))
  return isConsistent(RFC_6962, logHeadOf(older), logHeadOf(newer), hashes)
}

/** Computes the tree's head from the row's five fields and its proof. */
export function headFrom({ entry, inclusion_proof: proof }: ProvedRow): Head {
  const leaf = leafHash(entry)
  if (toHex(leaf) !== entry.merkle_leaf_hash || toHex(leaf) !== proof.leaf_hash)
    throw new Refusal(
      'LEAF_MISMATCH',
      "the leaf hash is not that of the row's five fields: one of them is altered",
    )
  if (proof.log_index !== entry.log_index || entry.tree_size_after !== entry.log_index)
    throw new Refusal(
      'INDEX_MISMATCH',
      "the row's log_index, its tree_size_after and the proof's log_index differ",
    )
  const [index, size] = [entry.log_index - 1, proof.tree_size]
  const siblings = proof.hashes.map(({ sibling }) => fromHex(sibling))
  const root = rootFromInclusion(RFC_6962, leaf, index, size, siblings)
  if (!root) throw new Refusal('BAD_PROOF', `the proof does not fit row ${index + 1} of a tree of ${size}`)
  const wrong = inclusionSides(index, size).findIndex(
    (isLeft, i) => isLeft !== (proof.hashes[i]!.position === 'left'),
  )
  if (wrong >= 0)
    throw new Refusal(
      'BAD_POSITION',
      `the position of hash ${wrong + 1} is not the one that the index and the size give`,
    )
  return { tree_size: size, root_hash: toHex(root) }
}

export interface Evidence extends ProvedRow {
  root: SignedRoot
  /** From the proof's size to the root's, if they differ. */
  consistency?: Hex[]
}

export function checkRow(
  { root, consistency, ...row }: Evidence,
  keys: KeySet,
): ReturnType<typeof checkToken> {
  const token = checkToken(row.entry, keys)
  const head = headFrom(row)
  checkRoot(root, keys)
  if (head.tree_size !== root.tree_size && !consistency)
    throw new Refusal(
      'ROOT_MISMATCH',
      `the root is of ${root.tree_size} rows and the proof of ${head.tree_size}, with no consistency proof between them`,
    )
  if (!extendsRoot(head, root, consistency ?? []))
    throw new Refusal('ROOT_MISMATCH', 'the proof does not lead to the signed root')
  return token
}

import { equal, NO_BYTES, toHex } from '../../../core/bytes.ts'
import { damaged } from '../../../core/refusal.ts'
import type { Database } from '../../../store/database.ts'
import { NUMBER } from '../../../store/records.ts'
import { leafHash } from '../rules/row.ts'
import { checkEnvelope, checkRoot } from '../rules/signed.ts'
import { KEY, STATE, STORED, treeIn } from './log.ts'

/** Rebuilds the signed root from the rows' own fields, comparing each stored node on the way. */
export async function checkAttestations(db: Database, latest: number): Promise<Record<string, number>> {
  const [state, tree] = [db.read(STATE, KEY.state), treeIn(db)]
  if (!state && !db.get(KEY.row(1))) return { rows: 0 }
  if (!state) throw damaged("the attestation log's root is missing")
  const { tree_size: rows, root_hash } = state.root
  for (let at = 1; at <= rows; at++) {
    const row = db.read(STORED, KEY.row(at))
    if (row?.entry.log_index !== at || db.read(NUMBER, KEY.same(row.entry)) !== at)
      throw damaged(`row ${at} of the attestation log is missing or altered`)
    if (!KEY.indices(row.entry).every((key) => db.get(key)))
      throw damaged(`row ${at} of the attestation log is not indexed`)
    const leaf = leafHash(row.entry)
    const isInTree = tree
      .nodesToAppend(at - 1, leaf)
      .every(({ level, index, hash }) => equal(hash, db.get(KEY.node(level, index)) ?? NO_BYTES))
    if (!isInTree || toHex(leaf) !== row.entry.merkle_leaf_hash)
      throw damaged(`row ${at} of the attestation log does not match its hash`)
    if (at > Math.max(rows - latest, state.lastUnkeyed ?? 0)) checkEnvelope(row, state)
  }
  if (toHex(tree.root(rows)) !== root_hash) throw damaged("the attestation log's rows make another root")
  checkRoot(state.root, state)
  return { rows, ...(state.lastUnkeyed && { 'unverifiable rows': state.lastUnkeyed }) }
}

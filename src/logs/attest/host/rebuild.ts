import { ensureSecret } from '../../../files/secret-file.ts'
import type { Database } from '../../../store/database.ts'
import { Overlay } from '../../../store/overlay.ts'
import type { SignedRow } from '../rules/signed.ts'
import { KEY, putRow, STATE, STORED, stateUnder, treeIn } from './log.ts'
import { signingKey } from './signing-key.ts'

const ROWS_PER_BATCH = 1024

/** Keeps the rows up to the first that is lost, and makes the tree and the indices from them again. */
export async function rebuildAttestations(
  remains: Database,
  fresh: Database,
  keyFile: string,
): Promise<void> {
  const state = remains.read(STATE, KEY.state)
  let size = 0
  const lastByKey = new Map<string, number>()
  const nextRow = (): SignedRow | undefined => remains.read(STORED, KEY.row(size + 1))
  while (nextRow()) {
    await fresh.write((batch) => {
      const edit = new Overlay(fresh, batch)
      const [tree, end] = [treeIn(edit), size + ROWS_PER_BATCH]
      for (let row = nextRow(); row && size < end; row = nextRow()) {
        putRow(edit, tree, row)
        lastByKey.set(row.entry.signing_key_id, ++size)
      }
    })
  }
  if (!state && size === 0) return
  // A root of fewer rows is a prefix of the old one, so signing it starts no second history.
  const key = signingKey(await ensureSecret(keyFile))
  const mended =
    state?.root.tree_size === size ? state : stateUnder(key, state, treeIn(fresh), size, Date.now())
  for (const { kid } of mended.keys) lastByKey.delete(kid)
  if (lastByKey.size > 0) mended.lastUnkeyed = Math.max(...lastByKey.values())
  await fresh.write((batch) => batch.put(KEY.state, STATE.encode(mended)))
}

import { Refusal } from '../../../core/refusal.ts'
import type { TileReader } from '../../c2sp/client/tile-reader.ts'
import { TILE_WIDTH } from '../../c2sp/rules/tiles.ts'
import { readEntry, type Statement } from '../rules/row.ts'

/** All that tiles hold of a row. Its token is not in the tree. */
export type Logged = Statement & { log_index: number }

/** The rows after the first `checked`, a bundle at a time. Each is in the tree, and is five valid fields in their one form. */
export async function* auditTiles(tiles: TileReader, checked = 0): AsyncGenerator<Logged[]> {
  if (checked >= tiles.head.size) return
  for await (const [index, entries] of tiles.bundles(Math.floor(checked / TILE_WIDTH))) {
    const rows = entries.map((entry, i) => {
      const [statement, log_index] = [readEntry(entry), index * TILE_WIDTH + i + 1]
      if (statement) return Object.assign(statement, { log_index })
      throw new Refusal('BAD_ENTRY', `row ${log_index} is no attestation, though the log has signed it`)
    })
    yield rows.filter(({ log_index }) => log_index > checked)
  }
}

import { ITEMS_FORMAT } from '../../src/logs/evidence/store/blobs.ts'
import { OP_LOG_FORMAT } from '../../src/logs/evidence/store/op-log.ts'
import { PROJECTION_FORMAT } from '../../src/logs/evidence/store/projection.ts'
import { NODE_STORES as KEPT } from '../../src/node/data-dir/stores.ts'

export const NODE_STORES = Object.fromEntries(
  Object.entries(KEPT).map(([name, { format }]) => [name, format]),
)
export const MESH_STORES = { log: OP_LOG_FORMAT, items: ITEMS_FORMAT, projections: PROJECTION_FORMAT }

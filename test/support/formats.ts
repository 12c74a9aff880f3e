import { OP_LOG_FORMAT } from '../../src/logs/evidence/store/op-log.ts'
import { PROJECTION_FORMAT } from '../../src/logs/evidence/store/projection.ts'

export { NODE_STORES } from '../../src/node/services.ts'
export const MESH_STORES = { log: OP_LOG_FORMAT, projections: PROJECTION_FORMAT }

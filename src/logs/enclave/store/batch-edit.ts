import { NO_BYTES } from '../../../core/bytes.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import type { Batch, Database } from '../../../store/database.ts'
import { Overlay } from '../../../store/overlay.ts'
import type { TreeEdit } from '../../../store/tree-store.ts'
import type { Identity } from '../rules/identity.ts'
import { KEY } from './keys.ts'
import { QueueEdit } from './push-queues.ts'
import type { Totals } from './records.ts'

export interface BatchSetup {
  signer: Identity
  trees: TreeEdit
  totals: Totals
  queueLength: number
  growing: Set<Hex>
  nowMs: number
  /** Whether the enclave has been restored, and may not sign yet. */
  isHeld(id: Hex): boolean
}

/** What all the enclaves in one atomic batch share. */
export class BatchEdit extends Overlay {
  readonly nowMs: number
  readonly isHeld: (id: Hex) => boolean
  readonly signer: Identity
  readonly trees: TreeEdit
  readonly totals: Totals
  readonly queues: QueueEdit
  protected dueMs = Infinity

  constructor(db: Database, batch: Batch, setup: BatchSetup) {
    super(db, batch)
    this.nowMs = setup.nowMs
    this.isHeld = setup.isHeld
    this.signer = setup.signer
    this.trees = setup.trees
    this.totals = { ...setup.totals }
    this.queues = new QueueEdit(this, setup.queueLength, setup.growing)
  }

  setDue(atMs: number, id: Hex, seq: number): void {
    this.batch.put(KEY.due(atMs, id, seq), NO_BYTES)
    this.dueMs = Math.min(this.dueMs, atMs)
  }
}

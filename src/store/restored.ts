// A backup lacks whatever its original went on to sign, and so may a repaired store. Both carry this mark.
import type { Bytes } from '../core/bytes.ts'
import { type Batch, type Database, keyIn } from './database.ts'
import { jsonLayout } from './records.ts'

export interface Restored {
  /** The head of the chain that was backed up with it. Null if later anchors in that chain could not show what was lost. */
  epoch: number | null
  /** A backup lacks only what came after it. A repaired store may lack anything. */
  isRepair: boolean
}

const KEY = keyIn('m', 'restored')
const RESTORED = jsonLayout<Restored>('the mark of a restored store')

/** The mark of a copy of which nothing more is known. */
export const RESTORED_RECORD: [Bytes, Bytes] = [KEY, RESTORED.encode({ epoch: null, isRepair: false })]

export const restoredMark = (db: Database): Restored | undefined => db.read(RESTORED, KEY)

/** A backup of a store that was marked already may lack more than its own epoch says. */
export function markRestored(db: Database, { epoch, isRepair }: Restored): Promise<void> {
  return db.write((batch) =>
    batch.put(KEY, RESTORED.encode({ epoch: restoredMark(db) ? null : epoch, isRepair })),
  )
}

export const unmarkRestored = (batch: Batch): void => batch.delete(KEY)

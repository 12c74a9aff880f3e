// What a part of the product keeps in a data directory. `joindag db` knows each part only as this.
import type { Database, Format } from '../store/database.ts'
import type { Restored } from '../store/restored.ts'

/** How many of each thing a store holds, by the thing's name in the plural. */
export type Counts = Record<string, number>

export interface Kept {
  /** By their folders in the data directory. */
  stores?: Record<string, KeptStore>
  /** Its secrets in the data directory, which a backup copies too. */
  keyFiles?: string[]
  /** Whatever else it keeps, outside LevelDB. These run after its stores have had their turn, and are closed. */
  files?: {
    check(dataDir: string): Promise<void>
    copy(dataDir: string, target: string): Promise<void>
    /** Moves what is damaged into `aside`. */
    repair(dataDir: string, aside: string): Promise<void>
  }
}

export interface KeptStore {
  format: Format
  /** Recomputes every hash, and verifies the signatures of each log's `latest` entries. It writes nothing, and throws on damage. */
  check(db: Database, latest: number): Promise<Counts>
  /** Fills an empty store with all that can be trusted of `remains`, in which any record may be missing or old. */
  rebuild(remains: Database, fresh: Database, dataDir: string): Promise<void>
  /** If it holds logs that are anchored: the size of one, as its anchors count it. */
  sizeOf?(db: Database, log: string): number
  /** Called as the store is marked as restored, if it must note more than that. */
  onRestored?(db: Database, mark: Restored, dataDir: string): Promise<void>
}

/** What a notary keeps on disk. With it, a notary that restarts never signs against itself (J12). */
export interface NotaryRecord {
  /** The votes of its latest rounds, its own among them, and those that its lock rests on. */
  notes: string[]
  /** It may have signed more than `notes` show: it started from a backup, or heard a vote that it did not know. */
  isUnsure: boolean
  /** The keys that its operator wants as the next set, and the first epoch of the set that they are to follow. */
  wish: { keys: readonly string[]; from: number } | null
}

export const NO_RECORD: NotaryRecord = { notes: [], isUnsure: false, wish: null }

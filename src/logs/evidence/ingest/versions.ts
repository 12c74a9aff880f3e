// Which of two versions of an item is the newer, since an old export must not undo a later one.
type Metadata = Record<string, string | undefined>

/** An event's revision is its SEQUENCE, a slash and its LAST-MODIFIED. Any other item's is one value. */
function partsOf({ revision = '' }: Metadata, isEvent: boolean): { sequence?: number; time: string } {
  const [sequence, time] = revision.split('/')
  return isEvent && time !== undefined ? { sequence: Number(sequence), time } : { time: revision }
}

/** Where their revisions do not tell, a version that `wasSeen` before is the older, unless it was exported later. */
export function isOlder(offered: Metadata, held: Metadata, sourceType: string, wasSeen: boolean): boolean {
  const [one, other] = [partsOf(offered, sourceType === 'calendar'), partsOf(held, sourceType === 'calendar')]
  const isOff = sourceType === 'calendar' && held.status !== undefined && offered.status === undefined
  // No SEQUENCE means the first, but a cancellation that states none still cancels.
  const sequence = one.sequence ?? (offered.status === undefined ? 0 : undefined)
  if (sequence !== undefined && other.sequence !== undefined && sequence !== other.sequence)
    return sequence < other.sequence
  if (one.time && other.time && one.time !== other.time) return one.time < other.time
  if (isOff && held.status === 'withdrawn') return true
  return wasSeen && !(offered.exported && held.exported && offered.exported > held.exported)
}

// A series is a schedule with its exceptions: other items that move, change or cancel some of its occurrences.
import { DAY_MS, type Schedule } from '../rules/payloads.ts'
import { type Occurrence, occurrenceAt, startNamed, startsOf, wallsAround } from './schedule.ts'
import { toInstant, toWall } from './zones.ts'

/** An exception is matched to its occurrence only if it names a time so close to those wanted. */
const NEAR_MS = 2 * DAY_MS

export interface Exception {
  replaces: [instant: number, wall: number]
  when: Schedule
  /** RANGE=THISANDFUTURE: it stands for every later occurrence too, and moves each as it moves its own. */
  isOnward: boolean
  isCancelled: boolean
  /** Of two exceptions, that with the greater is the later. */
  rank: string
}

export interface Span {
  from: number
  to: number
  /** The zone for all-day and floating times. */
  reader: string
}

const overlaps = ({ start, end }: Occurrence, { from, to }: Span): boolean =>
  Math.max(end, start + 1) > from && start < to

/**
 * The occurrences in the span, in order: those that the series keeps for itself, or with `onward`, the later ones
 * that this exception has taken over. A schedule that cannot be worked out has none from there on.
 */
export function* occurrences(
  when: Schedule,
  span: Span,
  exceptions: readonly Exception[] = [],
  onward?: Exception,
): Generator<Occurrence> {
  const { reader } = span
  try {
    const named = ({ replaces }: Exception): number => startNamed(replaces, when, reader)
    const after = onward ? named(onward) : -Infinity
    const before = Math.min(
      ...exceptions
        .filter(({ isOnward }) => isOnward)
        .map(named)
        .filter((cut) => cut > after),
    )
    const { durationMs, isAllDay, zone, start } = onward?.when ?? when
    const isSameClock = isAllDay || !zone || !when.zone
    const shift = onward ? (isSameClock ? start : toWall(toInstant(start, zone), when.zone!)) - after : 0
    const shape = { ...when, durationMs, isAllDay, zone: when.zone ?? zone }
    const [first, last] = wallsAround(shape, span.from, span.to, reader)
    const known = new Map<Exception, number>()
    const isReplaced = (wall: number): boolean =>
      exceptions.some((other) => {
        if (Math.abs(other.replaces[1] - wall) > NEAR_MS) return false
        return (known.get(other) ?? known.set(other, named(other)).get(other)) === wall
      })
    for (const wall of startsOf(
      when,
      Math.max(first - shift, after + 1),
      Math.min(last - shift, before - 1),
    )) {
      const found = occurrenceAt(wall + shift, shape, reader)
      if (overlaps(found, span) && !isReplaced(wall)) yield found
    }
  } catch {
    // Another device may have written a rule or a zone that is unknown here, and that must not stop the rest.
  }
}

/** Whether a later exception names the same occurrence in another form, or cancels all from an earlier one on; or it `isLeftOut`. */
export function overruled(
  own: Exception,
  exceptions: readonly Exception[],
  when: Schedule,
  reader: string,
  isLeftOut: (start: number) => boolean,
): boolean {
  const rivals = exceptions.filter(
    ({ rank, replaces, isOnward, isCancelled }) =>
      rank > own.rank && ((isOnward && isCancelled) || Math.abs(replaces[1] - own.replaces[1]) < NEAR_MS / 2),
  )
  if (rivals.length === 0 && !when.except) return false
  try {
    const start = startNamed(own.replaces, when, reader)
    return (
      isLeftOut(start) ||
      rivals.some(({ replaces, isOnward, isCancelled }) => {
        const named = startNamed(replaces, when, reader)
        return isOnward && isCancelled ? named <= start : named === start
      })
    )
  } catch {
    // The series cannot be worked out here, so the exception stands alone.
    return false
  }
}

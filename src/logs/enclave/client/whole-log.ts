import { Refusal } from '../../../core/refusal.ts'
import type { Event } from '../rules/event.ts'
import type { TrustedHead } from '../rules/event-proof.ts'
import { ANSWER_LENGTH, MAX_LIMIT } from '../rules/filter.ts'
import type { Enclave } from './enclave.ts'

/** Some of a log, in order. The last piece is the head, which covers no event that has not been given. */
export type LogPiece = { events: Event[] } | { head: TrustedHead }

/**
 * Every event from `from` on, deleted ones too. It ends with a page that reached the log's end, so a Delete that
 * erased content while it was reading is among them.
 */
export async function* wholeLog(
  enclave: Enclave,
  from: number,
  signal?: AbortSignal,
): AsyncGenerator<LogPiece> {
  for (let next = from; ; ) {
    const head = await enclave.head({ signal })
    const filter = { seq: { start_at: next }, limit: MAX_LIMIT, include_deleted: true }
    const page = await enclave.query(filter, { signal })
    const events = page.map(({ event }) => event)
    if (events.some(({ seq }, i) => seq !== next + i) || next + events.length === 0)
      throw new Refusal(
        'UNAUTHORIZED',
        'some events are hidden from this key; use one whose role may read "*"',
      )
    next += events.length
    if (events.length > 0) yield { events }
    if (events.length < MAX_LIMIT && JSON.stringify(page).length < ANSWER_LENGTH) return yield { head }
  }
}

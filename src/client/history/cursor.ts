// A follower's place, as text that an application can store.
import { Reader, Writer } from '../../core/binary.ts'
import { type Bytes, equal, NO_BYTES, parseBase64, toBase64 } from '../../core/bytes.ts'
import { H } from '../../core/hash.ts'
import { Refusal } from '../../core/refusal.ts'
import type { Selection } from '../../protocol/history.ts'

const VERSION = 1
const CHECK_BYTES = 4
/** So much of a transcript is enough to tell forks apart. */
export const MARK_BYTES = 12

/** An epoch of the chain that was followed, with the start of its transcript. */
export interface Mark {
  epoch: number
  transcript: Bytes
}

/** All entries before `epoch` have been given, and `count` of its own. */
export interface Place {
  epoch: number
  count: number
}

export interface Cursor {
  /** The first epoch that is followed. */
  start: number
  place: Place
  /** The first epoch that was not yet settled. */
  unsettledFrom: number
  /** Oldest first. The last one fixes all that has been given; the others show how deep a fork goes. */
  marks: Mark[]
}

/** It ties a cursor to its key and writer, and shows one that was cut or mistyped. */
const checkOf = (body: Bytes, { key = NO_BYTES, writer = NO_BYTES }: Selection): Bytes =>
  H('cursor', body, key, Uint8Array.of(key.length), writer).subarray(0, CHECK_BYTES)

export function formatCursor({ start, place, unsettledFrom, marks }: Cursor, selection: Selection): string {
  const writer = new Writer()
    .uint(1, VERSION)
    .uint(4, start)
    .uint(5, place.epoch)
    .uint(2, place.count)
    .uint(5, unsettledFrom)
  const body = writer
    .list(marks, (out, { epoch, transcript }) => out.uint(4, epoch).put(transcript), 1)
    .finish()
  const text = toBase64(new Writer().put(body).put(checkOf(body, selection)).finish())
  return text.replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '')
}

export function parseCursor(text: string, selection: Selection): Cursor {
  const refuse = (problem: string): Refusal => new Refusal('BAD_CURSOR', `the cursor ${problem}`)
  const wrong = (): Refusal =>
    refuse('is not one that following this key and writer gave; give it whole, or none')
  const bytes = parseBase64(text.trim().replaceAll('-', '+').replaceAll('_', '/')) ?? NO_BYTES
  const body = bytes.subarray(0, -CHECK_BYTES)
  if (!equal(bytes.subarray(-CHECK_BYTES), checkOf(body, selection))) throw wrong()
  const reader = new Reader(body, wrong)
  if (reader.uint(1) !== VERSION) throw refuse('is from a newer joindag; upgrade this one')
  const cursor = {
    start: reader.uint(4),
    place: { epoch: reader.uint(5), count: reader.uint(2) },
    unsettledFrom: reader.uint(5),
    marks: reader.list(() => ({ epoch: reader.uint(4), transcript: reader.take(MARK_BYTES) }), 1),
  }
  reader.end()
  return cursor
}

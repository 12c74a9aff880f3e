// The tables of an enclave store. records.ts has the layouts of their values.
import { type Bytes, fromHex, utf8 } from '../../../core/bytes.ts'
import { H } from '../../../core/hash.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { keyIn, LAST_IN_KEY, lastNumberOf } from '../../../store/database.ts'

export const TABLE = { caughtUp: 'k', due: 'd', equivocations: 'z', heads: 'h', queues: 'q', scrubs: 's' }

/** `n` is an enclave's number in this store, which is shorter than its id. */
export const KEY = {
  totals: keyIn('x'),
  head: (id: Hex) => keyIn(TABLE.heads, fromHex(id)),
  event: (n: number, seq: number) => keyIn('e', n, seq),
  /** Content is stored apart from its event, so that erasing it rewrites little. */
  content: (n: number, seq: number) => keyIn('c', n, seq),
  seqOfId: (n: number, id: Hex) => keyIn('i', n, fromHex(id)),
  seqOfCommit: (n: number, hash: Hex) => keyIn('u', n, fromHex(hash)),
  term: (n: number, term: Bytes, seq: number) => keyIn('t', n, term, seq),
  typeCount: (n: number, type: string) => keyIn('y', n, type),
  bundle: (n: number, index: number) => keyIn('b', n, index),
  logNode: (n: number, level: number, index: number) => keyIn('l', n, Uint8Array.of(level), index),
  listing: (n: number, type: string, key: Hex) => keyIn('g', n, fromHex(key), type),
  equivocation: (id: Hex, sequencer: Hex) => keyIn(TABLE.equivocations, fromHex(id + sequencer)),
  /** In a restored store, an enclave that has been brought level with a replica. */
  caughtUp: (id: Hex) => keyIn(TABLE.caughtUp, fromHex(id)),
  endpoints: (n: number) => keyIn('p', n),
  /** Content to erase at a later time. */
  due: (atMs: number, id: Hex, seq: number) =>
    keyIn(TABLE.due, Math.min(atMs, LAST_IN_KEY), fromHex(id), seq),
  scrub: (n: number) => keyIn(TABLE.scrubs, n),
  queue: (name: Hex) => keyIn(TABLE.queues, fromHex(name)),
  batch: (name: Hex, pushSeq: number) => keyIn('r', fromHex(name), pushSeq),
}

/** In place of a seq, where a store of version 1 has noted a bundle's deadline. */
export const SEAL = LAST_IN_KEY

export type Due = { atMs: number; id: Hex; seq: number }

export function readDue(key: Buffer): Due {
  return { atMs: key.readUIntBE(1, 6), id: key.toString('hex', 7, 39), seq: lastNumberOf(key) }
}

/**
 * What an index entry says of an event. The two `about` kinds describe the target of an Update or a Delete.
 * A search checks each event that it finds, so two terms that hash alike cost time and nothing else.
 */
export function termOf(
  kind: 'type' | 'from' | 'tag' | 'value' | 'aboutType' | 'aboutFrom',
  text: string,
): Bytes {
  return H(`${kind}:`, utf8(text)).subarray(0, 10)
}

/** A comma can separate the two, since no tag holds one (E3). */
export const valueTerm = (name: string, value: string): Bytes => termOf('value', `${name},${value}`)

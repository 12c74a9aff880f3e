// A light client's heads as bytes, for a file or for IndexedDB: the magic word, a version, the network's name, the
// entries, the times at which their finality clocks started, the certificates, and the SHA-256 of all that.

import { Reader, Writer } from '../../core/binary.ts'
import { type Bytes, concat, equal, textOf, utf8 } from '../../core/bytes.ts'
import { sha256 } from '../../core/hash.ts'
import { Refusal } from '../../core/refusal.ts'
import { readEntry, writeEntry } from '../../protocol/chain-view.ts'
import type { SavedHeads } from './heads.ts'

const MAGIC = utf8('joindag-heads')
const VERSION = 1

export function encodeHeads(network: string, { entries, notes }: SavedHeads): Bytes {
  const body = new Writer()
    .put(MAGIC)
    .uint(2, VERSION)
    .sized(utf8(network))
    .list(entries, writeEntry)
    .list(
      entries.filter(({ passedMs }) => passedMs !== undefined),
      (out, { epoch, passedMs }) => out.uint(4, epoch).uint(6, passedMs!),
    )
    .list(notes, (out, note) => out.sized(utf8(note)))
    .finish()
  return concat(body, sha256(body))
}

/** `path` names where the bytes were kept. */
export function decodeHeads(bytes: Bytes, network: string, path: string): SavedHeads {
  const reader = new Reader(
    bytes,
    () => new Refusal('STORE_DAMAGED', `${path} is damaged; delete it, and the chain is fetched again`),
  )
  if (!equal(reader.take(MAGIC.length), MAGIC)) throw reader.refuse('')
  const version = reader.uint(2)
  if (version !== VERSION)
    throw new Refusal(
      'STORE_TOO_NEW',
      `${path} has format ${version}, and this joindag reads up to ${VERSION}; upgrade joindag`,
    )
  if (!equal(sha256(bytes.subarray(0, -32)), bytes.subarray(-32))) throw reader.refuse('')
  const owner = textOf(reader.sized())
  if (owner !== network) {
    throw new Refusal(
      'WRONG_NETWORK',
      `${path} belongs to the network "${owner}", not "${network}"; give another --data-dir`,
    )
  }
  const entries = reader.list(readEntry)
  // A file from an earlier build lacks the later lists: only the checksum is left.
  const optional = <T>(item: () => T): T[] => (reader.remaining > 32 ? reader.list(item) : [])
  const passedMs = new Map(optional(() => [reader.uint(4), reader.uint(6)] as const))
  return {
    entries: entries.map((entry) =>
      passedMs.has(entry.epoch) ? { ...entry, passedMs: passedMs.get(entry.epoch) } : entry,
    ),
    notes: optional(() => textOf(reader.sized())),
  }
}

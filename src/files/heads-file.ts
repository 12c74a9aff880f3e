import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { SavedHeads } from '../client/light/heads.ts'
import { Reader, Writer } from '../core/binary.ts'
import { type Bytes, concat, copy, equal, textOf, utf8 } from '../core/bytes.ts'
import { sha256 } from '../core/hash.ts'
import { codeOf, Refusal } from '../core/refusal.ts'
import { readEntry, writeEntry } from '../protocol/chain-view.ts'
import { explainFileError } from './text-file.ts'

const MAGIC = utf8('joindag-heads')
const VERSION = 1

const pathIn = (dataDir: string): string => join(dataDir, 'heads')

/**
 * Saves a light client's recent heads. The file holds the magic word, a version, the network's name, the entries,
 * the times at which their finality clocks started, the certificates, and the SHA-256 of all that.
 */
export function saveHeads(dataDir: string, network: string, { entries, notes }: SavedHeads): void {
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
  const draft = `${pathIn(dataDir)}.${process.pid}.tmp`
  try {
    mkdirSync(dataDir, { recursive: true })
    writeFileSync(draft, concat(body, sha256(body)), { flush: true })
    renameSync(draft, pathIn(dataDir))
  } catch (error) {
    throw explainFileError(error, `write ${pathIn(dataDir)}`)
  }
}

export function loadHeads(dataDir: string, network: string): SavedHeads | null {
  const path = pathIn(dataDir)
  let bytes: Bytes
  try {
    bytes = copy(readFileSync(path))
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return null
    throw explainFileError(error, `read ${path}`)
  }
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

// A journal (`*.log`) holds the batches that are in no table yet. The manifest, which lists the tables, has the same framing.
import type { Bytes } from '../../core/bytes.ts'
import { hasChecksum, readerOf, slice, type Version, varint } from './fields.ts'

/** Records are cut into fragments, so that none crosses a block's end. Each starts with a checksum, a length and a kind. */
const BLOCK_BYTES = 32_768
const HEADER_BYTES = 7
const [WHOLE, FIRST, LAST] = [1, 2, 4]

export interface Framed {
  /** Every record that is intact, also those after a bad place. */
  records: Buffer[]
  /** Where the last record before any bad place ends. */
  soundBytes: number
  /** `cut`: the file ends inside a record, as after a crash. `garbled`: its end is bad. `holed`: records follow a bad place. */
  flaw: 'cut' | 'garbled' | 'holed' | null
}

export function unframe(file: Buffer): Framed {
  const framed: Framed = { records: [], soundBytes: 0, flaw: null }
  let fragments: Buffer[] | null = null
  for (let at = 0; at + HEADER_BYTES <= file.length; ) {
    const blockEnd = at - (at % BLOCK_BYTES) + BLOCK_BYTES
    if (at + HEADER_BYTES > blockEnd) {
      at = blockEnd
      continue
    }
    const [kind, end] = [file[at + 6]!, at + HEADER_BYTES + file.readUInt16LE(at + 4)]
    const fits = kind >= WHOLE && kind <= LAST && end <= blockEnd
    if (!fits || end > file.length || !hasChecksum(file, at + 6, end, at)) {
      framed.flaw ??= fits && end > file.length ? 'cut' : 'garbled'
      fragments = null
      at++
      continue
    }
    if (kind <= FIRST) fragments = []
    fragments?.push(file.subarray(at + HEADER_BYTES, end))
    at = end
    if (!fragments || (kind !== WHOLE && kind !== LAST)) continue
    framed.records.push(Buffer.concat(fragments))
    fragments = null
    if (framed.flaw) framed.flaw = 'holed'
    else framed.soundBytes = end
  }
  return framed
}

/** The sequence numbers of a batch's writes, from `first` up to but not including `end`. */
export function spanOf(batch: Bytes): { first: number; end: number } {
  const reader = readerOf(batch)
  const first = Number(reader.u64())
  return { first, end: first + reader.uint(4) }
}

export function* versionsInBatch(batch: Bytes): Generator<Version> {
  const reader = readerOf(batch.subarray(12))
  for (let { first: sequence } = spanOf(batch); reader.remaining > 0; sequence++) {
    const [isPut, key] = [reader.uint(1) === 1, slice(reader)]
    yield { key, value: isPut ? slice(reader) : null, sequence }
  }
}

export interface Manifest {
  /** Journals with a lower number are in the tables already. */
  journal: number
  /** No write in the tables has a higher sequence number. */
  sequence: number
  /** Each table's size, by its number. */
  tables: Map<number, number>
}

const TAG = { comparator: 1, journal: 2, sequence: 4, pointer: 5, removed: 6, added: 7 }

/** Applies a manifest's edits in order. */
export function readManifest(file: Buffer): Manifest {
  const { records, flaw } = unframe(file)
  const manifest: Manifest = { journal: -1, sequence: 0, tables: new Map() }
  for (const reader of records.map(readerOf)) {
    while (reader.remaining > 0) {
      const tag = varint(reader)
      // A table's tags give its level first, which is of no use here.
      const number = tag === TAG.comparator ? slice(reader).length : varint(reader)
      if (tag === TAG.journal) manifest.journal = number
      else if (tag === TAG.sequence) manifest.sequence = number
      else if (tag === TAG.pointer) slice(reader)
      else if (tag === TAG.removed) manifest.tables.delete(varint(reader))
      else if (tag === TAG.added) {
        manifest.tables.set(varint(reader), varint(reader))
        for (const _ of ['smallest key', 'largest key']) slice(reader)
      }
    }
  }
  if ((flaw && flaw !== 'cut') || manifest.journal < 0) throw readerOf(file).refuse('it is cut or altered')
  return manifest
}

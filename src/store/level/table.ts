// A table (`*.ldb`) is a run of blocks, each with a checksum, and then a footer that points to the two which list the rest.
import type { Reader } from '../../core/binary.ts'
import { type Bytes, concat, NO_BYTES } from '../../core/bytes.ts'
import { crc32c, flippedBit } from './checksum.ts'
import { hasChecksum, masked, readerOf, unmasked, type Version, varint } from './fields.ts'

const FOOTER_BYTES = 48
const MAGIC = 0xdb4775248b80fb57n
/** After each block: whether it is compressed, and its checksum. */
const TRAILER_BYTES = 5
/** At best, three bytes of Snappy stand for 64. */
const MAX_EXPANSION = 22

export interface Block {
  start: number
  end: number
}

function readBlock(reader: Reader): Block {
  const start = varint(reader)
  return { start, end: start + varint(reader) }
}

export function isSound(table: Buffer, { start, end }: Block): boolean {
  return end + TRAILER_BYTES <= table.length && hasChecksum(table, start, end + 1, end + 1)
}

/**
 * Mends a block in `table` that has one flipped bit, in itself or in its checksum. In a compressed one, its records'
 * own checksums cannot do that, since it must be whole to be read at all.
 */
export function mendBlock(table: Buffer, { start, end }: Block): void {
  if (end + TRAILER_BYTES > table.length) return
  const [crc, stored] = [crc32c(table, start, end + 1), table.readInt32LE(end + 1)]
  const error = masked(crc) ^ stored
  if ((error & (error - 1)) === 0) return void table.writeInt32LE(masked(crc), end + 1)
  const bit = flippedBit(crc ^ unmasked(stored), end + 1 - start)
  if (bit !== null) table[start + (bit >> 3)]! ^= 1 << (bit & 7)
}

/** Snappy. */
function uncompressed(block: Bytes): Bytes {
  const reader = readerOf(block)
  const length = varint(reader)
  if (length > MAX_EXPANSION * block.length) throw reader.refuse('a block claims more than it can hold')
  const output = new Uint8Array(length)
  const overrun = (): Error => reader.refuse('a block holds more than it claims')
  for (let at = 0; reader.remaining > 0; ) {
    const tag = reader.uint(1)
    const [kind, size] = [tag & 3, tag >> 2]
    if (kind === 0) {
      const literal = reader.take(1 + (size < 60 ? size : reader.uint(size - 59)))
      if (at + literal.length > length) throw overrun()
      output.set(literal, at)
      at += literal.length
      continue
    }
    const back = kind === 1 ? 256 * (tag >> 5) + reader.uint(1) : reader.uint(2 * kind - 2)
    const end = at + (kind === 1 ? 4 + (size & 7) : size + 1)
    if (end > length) throw overrun()
    for (; at < end; at++) output[at] = output[at - back]!
  }
  return output
}

/** Each key is stored as what it adds to the start of the one before. */
function* entriesIn(table: Buffer, block: Block): Generator<[key: Bytes, value: Bytes]> {
  const stored = table.subarray(block.start, block.end)
  const bytes = table[block.end] === 1 && isSound(table, block) ? uncompressed(stored) : stored
  const restartPoints = readerOf(bytes.subarray(-4)).uint(4)
  const reader = readerOf(bytes.subarray(0, -4 * (restartPoints + 1)))
  for (let key = NO_BYTES; reader.remaining > 0; ) {
    const [shared, added, valueBytes] = [varint(reader), varint(reader), varint(reader)]
    key = concat(key.subarray(0, shared), reader.take(added))
    yield [key, reader.take(valueBytes)]
  }
}

/** The blocks that hold records, and those that hold Bloom filters. It throws if the lists of them are damaged. */
export function blocksOf(table: Buffer): { data: Block[]; filters: Block[] } {
  const footer = readerOf(table.subarray(-FOOTER_BYTES))
  if (table.length < FOOTER_BYTES || table.readBigUInt64LE(table.length - 8) !== MAGIC)
    throw footer.refuse('its footer is cut or altered')
  const [filters, data] = [readBlock(footer), readBlock(footer)].map((list) => {
    if (!isSound(table, list)) throw footer.refuse('its index does not match its checksum')
    return Array.from(entriesIn(table, list), ([, place]) => readBlock(readerOf(place)))
  })
  return { data: data!, filters: filters! }
}

/** For a table that has lost its index: the blocks of records from its start, each ending where a checksum fits. */
export function* blocksByScan(table: Buffer): Generator<Block> {
  for (let [start, end, crc] = [0, 0, 0]; end + TRAILER_BYTES <= table.length; end++) {
    crc = crc32c(table, end, end + 1, crc)
    if (table[end]! > 1 || masked(crc) !== table.readInt32LE(end + 1)) continue
    // After the records comes the filters' block, which does not end with a small count, or else an empty list of them.
    if (table[end] === 0 && (table[end - 1] !== 0 || end - start <= 8)) return
    yield { start, end }
    start = end + TRAILER_BYTES
    end = start - 1
    crc = 0
  }
}

/** In a table, a key ends with whether it is put or deleted, and its sequence number. */
export function* versionsInBlock(table: Buffer, block: Block): Generator<Version> {
  for (const [key, value] of entriesIn(table, block)) {
    const suffix = readerOf(key.subarray(-8))
    const isPut = suffix.uint(1) === 1
    yield { key: key.subarray(0, -8), value: isPut ? value : null, sequence: suffix.uint(6) }
  }
}

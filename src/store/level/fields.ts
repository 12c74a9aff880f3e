// This folder reads LevelDB's own files. Its binding verifies no table, and on opening it drops a damaged journal's
// records and deletes files that it cannot account for, all in silence. So we look first.
import { Reader } from '../../core/binary.ts'
import type { Bytes } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { crc32c } from './checksum.ts'

/** One write of one key. Of two with the same key, the higher `sequence` is in force. */
export interface Version {
  key: Bytes
  /** Null if the key was deleted. */
  value: Bytes | null
  sequence: number
}

export const readerOf = (bytes: Bytes): Reader =>
  new Reader(bytes, (problem) => new Refusal('MALFORMED', problem))

export function varint(reader: Reader): number {
  let value = 0
  for (let scale = 1; ; scale *= 128) {
    if (scale > 2 ** 63) throw reader.refuse('a number is too long')
    const byte = reader.uint(1)
    value += (byte & 127) * scale
    if (byte < 128) return value
  }
}

export const slice = (reader: Reader): Bytes => reader.take(varint(reader))

/** LevelDB stores a checksum rotated, and with a constant added. */
export const masked = (crc: number): number => (((crc >>> 15) | (crc << 17)) + 0xa282ead8) | 0

export function unmasked(stored: number): number {
  const rotated = (stored - 0xa282ead8) | 0
  return (rotated << 15) | (rotated >>> 17)
}

export function hasChecksum(file: Buffer, start: number, end: number, storedAt: number): boolean {
  return masked(crc32c(file, start, end)) === file.readInt32LE(storedAt)
}

// CRC-32C, which LevelDB's files use, and which every record here ends with. Node has only the other CRC-32.
import type { Bytes } from '../../core/bytes.ts'

export const CHECKSUM_BYTES = 4
const POLYNOMIAL = 0x82f63b78

/** Eight tables of 256, so that eight bytes take one step. */
const TABLES = new Int32Array(8 * 256)
for (let i = 0; i < TABLES.length; i++) {
  let crc = i < 256 ? i : TABLES[i - 256]!
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? POLYNOMIAL : 0)
  TABLES[i] = crc
}

/** `before` is the checksum of any bytes that come first. */
export function crc32c(bytes: Bytes, start = 0, end = bytes.length, before = 0): number {
  let crc = ~before
  let at = start
  for (; at + 8 <= end; at += 8) {
    crc ^= bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24)
    crc =
      TABLES[1792 + (crc & 255)]! ^
      TABLES[1536 + ((crc >>> 8) & 255)]! ^
      TABLES[1280 + ((crc >>> 16) & 255)]! ^
      TABLES[1024 + (crc >>> 24)]! ^
      TABLES[768 + bytes[at + 4]!]! ^
      TABLES[512 + bytes[at + 5]!]! ^
      TABLES[256 + bytes[at + 6]!]! ^
      TABLES[bytes[at + 7]!]!
  }
  for (; at < end; at++) crc = TABLES[(crc ^ bytes[at]!) & 255]! ^ (crc >>> 8)
  return ~crc
}

// An epoch writes thousands of small records, and LevelDB copies each at once. So they share one buffer.
const shared = Buffer.alloc(256)
const views = Array.from({ length: shared.length + 1 }, (_, length) => shared.subarray(0, length))

/** The value as it is stored: followed by a checksum of its key and itself. The next call may overwrite it. */
export function withChecksum(key: Bytes, value: Bytes): Buffer {
  const stored = views[value.length + CHECKSUM_BYTES] ?? Buffer.allocUnsafe(value.length + CHECKSUM_BYTES)
  stored.set(value)
  stored.writeInt32LE(crc32c(stored, 0, value.length, crc32c(key)), value.length)
  return stored
}

/** Null if the checksum is wrong. */
export function withoutChecksum(key: Bytes, stored: Buffer): Buffer | null {
  const end = stored.length - CHECKSUM_BYTES
  return end >= 0 && crc32c(stored, 0, end, crc32c(key)) === stored.readInt32LE(end)
    ? stored.subarray(0, end)
    : null
}

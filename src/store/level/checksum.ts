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

/** Worse damage passes for one flipped bit once in 2^32 times for each bit of the record, so long ones are not tried. */
const MAX_MENDED_BYTES = 2 ** 16

/**
 * Where one flipped bit lies in `length` bytes and the checksum that follows them, if that is all that is wrong.
 * `error` is the checksum that they have XOR the one that they should have.
 */
export function flippedBit(error: number, length: number): number | null {
  if (length > MAX_MENDED_BYTES) return null
  // Each step takes the error back through the shift register by a bit, until it is the single bit that it began as.
  for (let at = 8 * length, rest = error; at >= 0; at--) {
    if ((rest & (rest - 1)) === 0) return at + 31 - Math.clz32(rest)
    rest = rest < 0 ? ((rest ^ POLYNOMIAL) << 1) | 1 : rest << 1
  }
  return null
}

/** The stored value with its checksum, if one flipped bit is all that is wrong with it. */
export function withBitMended(key: Bytes, stored: Bytes): Buffer | null {
  const [mended, end] = [Buffer.from(stored), stored.length - CHECKSUM_BYTES]
  if (end < 0) return null
  const error = crc32c(mended, 0, end, crc32c(key)) ^ mended.readInt32LE(end)
  if (error === 0) return mended
  const bit = flippedBit(error, end)
  if (bit === null) return null
  mended[bit >> 3]! ^= 1 << (bit & 7)
  return mended
}

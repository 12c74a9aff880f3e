import { Level } from 'level'
import { Writer } from '../core/binary.ts'
import { FIRST_WITH_CHECKSUMS, FORMAT_KEY, isFormatKey, UPGRADE_KEY } from './database.ts'
import { CHECKSUM_BYTES, withBitMended, withoutChecksum } from './level/checksum.ts'
import { versionsLeft } from './level/salvage.ts'

/** A record's key, in a form that sorts its versions together and the newest first. */
function placeOf(key: Uint8Array, sequence: number): Buffer {
  const place = Buffer.from(new Writer().sized(key, 4).uint(6, 0).finish())
  place.writeUIntBE(2 ** 48 - 1 - sequence, place.length - 6, 6)
  return place
}

/**
 * The newest trustworthy version of each record in a damaged store. Some may be missing, or out of date. They are
 * sorted in `scratchPath`, so the store may be of any size. `onLoss` hears of each one that is known to be lost.
 */
export async function* recordsLeft(
  path: string,
  scratchPath: string,
  onLoss: () => void,
): AsyncGenerator<[Buffer, Buffer]> {
  const sorted = new Level<Buffer, Buffer>(scratchPath, { keyEncoding: 'buffer', valueEncoding: 'buffer' })
  await sorted.open()
  try {
    for (const versions of versionsLeft(path)) {
      const batch = sorted.batch()
      // One byte goes before a value, so that an empty entry can stand for a deletion.
      for (const { key, value, sequence } of versions)
        batch.put(placeOf(key, sequence), Buffer.concat(value ? [Buffer.of(1), value] : []))
      await batch.write()
    }
    async function newest(key: Buffer): Promise<Buffer | undefined> {
      const [stored] = await sorted
        .values({ gte: placeOf(key, 2 ** 48 - 1), lte: placeOf(key, 0), limit: 1 })
        .all()
      return stored?.length ? stored.subarray(1) : undefined
    }
    const version = Number((await newest(FORMAT_KEY))?.toString().split('/')[1])
    if (Number.isNaN(version)) onLoss()
    const mayLackChecksums = !(version >= FIRST_WITH_CHECKSUMS) || (await newest(UPGRADE_KEY)) !== undefined

    let last: Buffer | undefined
    for await (const [place, stored] of sorted.iterator()) {
      const key = place.subarray(4, -6)
      if (last?.equals(key) || isFormatKey(key) || key.equals(UPGRADE_KEY)) continue
      const bytes = stored.subarray(1)
      const value = mayLackChecksums
        ? (withoutChecksum(key, bytes) ?? bytes)
        : (withBitMended(key, bytes)?.subarray(0, -CHECKSUM_BYTES) ?? null)
      if (!value && stored.length > 0) onLoss()
      if (value || stored.length === 0) last = key
      if (value && stored.length > 0) yield [key, value]
    }
  } finally {
    await sorted.close()
  }
}

// When and where a photo was taken, from its EXIF.
import exifr from 'exifr'
import { type Findings, placeNamed } from '../ingest/item.ts'

/** Only the blocks that hold the time and the position are parsed. */
const BLOCKS = { exif: true, gps: true, ifd1: false, interop: false, ihdr: false, reviveValues: false }

/** With no offset, it is the camera's own clock, in a zone that is not known. */
function timeIn(tags: Record<string, unknown>): string | undefined {
  for (const [time, offset] of [
    [tags.DateTimeOriginal, tags.OffsetTimeOriginal ?? tags.OffsetTime],
    [tags.CreateDate, tags.OffsetTimeDigitized],
  ]) {
    const wall = String(time).replace(/^(\d{4})\D(\d\d)\D(\d\d)[ T](\d\d:\d\d:\d\d).*|.*/s, '$1-$2-$3T$4')
    const zone = /^[+-]\d\d:\d\d/.exec(String(offset))?.[0]
    const instant = Date.parse(wall + (zone ?? 'Z'))
    if (/^(1[89]|2\d)\d\d-/.test(wall) && !Number.isNaN(instant))
      return new Date(instant).toISOString().replace('.000Z', zone ? 'Z' : '')
  }
  return undefined
}

/** Null if the photo says neither. Its place is given to about ten metres. */
export async function readPhoto(
  photo: Buffer,
  title: string,
): Promise<{ metadata: { start?: string; location?: string }; claims: Findings['claims'] } | null> {
  // The parser throws at a format that it does not know, and such a photo is stored unread.
  const tags = (await exifr.parse(photo, BLOCKS).catch(() => null)) ?? {}
  const { latitude, longitude } = tags
  // A camera with no fix may write zeros.
  const hasFix =
    [latitude, longitude].every((degrees) => typeof degrees === 'number') && (latitude || longitude)
  const location =
    hasFix && Math.abs(latitude) <= 90 && Math.abs(longitude) <= 180
      ? `${latitude.toFixed(4)}, ${longitude.toFixed(4)}`
      : undefined
  const start = timeIn(tags)
  if (!start && !location) return null
  const claims = location
    ? [{ subject: placeNamed(location), predicate: 'is_place_of', object: title, confidence: 80 }]
    : []
  return { metadata: { start, location }, claims }
}

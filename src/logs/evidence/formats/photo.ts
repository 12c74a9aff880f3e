// When and where a photo was taken, from its EXIF.
import ExifReader, { type ExpandedTags } from 'exifreader'
import { type Findings, placeNamed } from '../ingest/item.ts'

/** Only these are parsed, and no thumbnail, profile or compressed block. */
const WANTED = {
  exif: ['DateTimeOriginal', 'DateTimeDigitized', 'OffsetTime', 'OffsetTimeOriginal', 'OffsetTimeDigitized'],
  gps: true as const,
}

function tagsIn(photo: Buffer): Pick<ExpandedTags, 'exif' | 'gps'> {
  try {
    return ExifReader.load(photo, { expanded: true, includeTags: WANTED })
  } catch {
    // The parser throws at a format that it does not know, and such a photo is stored unread.
    return {}
  }
}

/** With no offset, it is the camera's own clock, in a zone that is not known. */
function timeIn(exif: ExpandedTags['exif']): string | undefined {
  for (const [time, offset] of [
    [exif?.DateTimeOriginal, exif?.OffsetTimeOriginal ?? exif?.OffsetTime],
    [exif?.DateTimeDigitized, exif?.OffsetTimeDigitized],
  ]) {
    const wall = String(time?.description).replace(
      /^(\d{4})\D(\d\d)\D(\d\d)[ T](\d\d:\d\d:\d\d).*|.*/s,
      '$1-$2-$3T$4',
    )
    const zone = /^[+-]\d\d:\d\d/.exec(String(offset?.description))?.[0]
    const instant = Date.parse(wall + (zone ?? 'Z'))
    if (/^(1[89]|2\d)\d\d-/.test(wall) && !Number.isNaN(instant))
      return new Date(instant).toISOString().replace('.000Z', zone ? 'Z' : '')
  }
  return undefined
}

/** Null if the photo says neither. Its place is given to about ten metres. */
export function readPhoto(
  photo: Buffer,
  title: string,
): { metadata: { start?: string; location?: string }; claims: Findings['claims'] } | null {
  const { exif, gps } = tagsIn(photo)
  const [latitude, longitude] = [Number(gps?.Latitude), Number(gps?.Longitude)]
  // A camera with no fix may write zeros.
  const hasFix = Math.abs(latitude) <= 90 && Math.abs(longitude) <= 180 && (latitude !== 0 || longitude !== 0)
  const location = hasFix ? `${latitude.toFixed(4)}, ${longitude.toFixed(4)}` : undefined
  const start = timeIn(exif)
  if (!start && !location) return null
  const claims = location
    ? [{ subject: placeNamed(location), predicate: 'is_place_of', object: title, confidence: 80 }]
    : []
  return { metadata: { start, location }, claims }
}

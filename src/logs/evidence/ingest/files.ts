// From paths to items.
import { readFile, stat } from 'node:fs/promises'
import { basename } from 'node:path'
import { messageOf, Refusal } from '../../../core/refusal.ts'
import { explainFileError } from '../../../files/text-file.ts'
import { filesUnder } from '../../../files/walk.ts'
import { calendarItem, Zones } from './calendar.ts'
import { contactItem } from './contact.ts'
import { type Block, blocksOf } from './content-lines.ts'
import { type Item, type Problem, tidy } from './item.ts'

/** A calendar or an address book is read whole. */
const MAX_BOOK_BYTES = 128 * 2 ** 20

export type Found = Problem | (Item & { where: string })

function nameOf({ name, line, lines }: Block): string {
  const title = ['SUMMARY', 'FN', 'UID']
    .map((field) => lines.find((text) => text.toUpperCase().startsWith(field)))
    .find(Boolean)
  return `line ${line}, ${name}${title ? ` "${title.replace(/^[^:]*:/, '').slice(0, 60)}"` : ''}`
}

/** The events, tasks and contacts in a file, and what is wrong with those that are broken. */
export function* itemsIn(path: string, file: Buffer): Generator<Found> {
  const zones = new Zones()
  let isBook = false
  // A zone may be defined after the events that use it.
  for (const block of blocksOf(file)) if (block.name === 'VTIMEZONE') zones.define(block)
  for (const block of blocksOf(file)) {
    isBook = true
    if (!['VEVENT', 'VTODO', 'VCARD'].includes(block.name)) continue
    const where = `${path}, ${nameOf(block)}`
    let found: Found
    try {
      if (!block.isWhole) throw new Refusal('BAD_ITEM', 'it has no END')
      found = { where, ...(block.name === 'VCARD' ? contactItem(block) : calendarItem(block, zones)) }
    } catch (error) {
      // ical.js throws plain errors of all kinds at what it cannot parse.
      found = { where, problem: messageOf(error).slice(0, 200) }
    }
    yield found
  }
  if (!isBook && !/VCALENDAR/i.test(file.toString('latin1', 0, 4096).replaceAll('\0', '')))
    yield { where: path, problem: 'it holds no calendar and no contact' }
}

function fileItem(path: string): Found {
  const title = tidy(basename(path))
  const isPhoto = /\.(jpe?g|png|gif|heic|webp|tiff?|dng)$/i.test(path)
  const claims = [{ predicate: isPhoto ? 'has_photo' : 'has_file', object: title, confidence: 90 }]
  const sourceType = isPhoto ? 'photo' : 'file'
  return { where: path, sourceType, content: path, metadata: { title }, findings: { claims } }
}

/** `skip` is a folder to stay out of. */
export async function* itemsAt(paths: readonly string[], skip: string): AsyncGenerator<Found> {
  for await (const { path, problem } of filesUnder(paths, skip)) {
    try {
      if (problem) throw problem
      if (!/\.(ics|ical|vcf|vcard)$/i.test(path)) yield fileItem(path)
      else if ((await stat(path)).size <= MAX_BOOK_BYTES) yield* itemsIn(path, await readFile(path))
      else yield { where: path, problem: `it is over ${MAX_BOOK_BYTES / 2 ** 20} MiB; export it in parts` }
    } catch (error) {
      const explained = explainFileError(error, 'read it')
      if (!(explained instanceof Refusal)) throw error
      yield { where: path, problem: explained.message }
    }
  }
}

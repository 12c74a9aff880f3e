// A calendar or an address book: a file of many items, of which any may be broken.
import { messageOf, Refusal } from '../../../core/refusal.ts'
import { type Found, type Item, type Known, NOTHING_KNOWN } from '../ingest/item.ts'
import { hashOf } from '../store/blobs.ts'
import { calendarItem, type Shared } from './calendar.ts'
import { contactItem } from './contact.ts'
import { type Block, blocksOf, ownLines, valueIn } from './content-lines.ts'
import { Zones } from './zone-names.ts'

/** More events than this with one UID are not versions of each other. */
const MAX_VERSIONS = 100

function nameOf({ name, line, lines }: Block): string {
  const title = [/^SUMMARY/i, /^FN/i, /^UID/i]
    .map((field) => lines.find((text) => field.test(text)))
    .find(Boolean)
  return `line ${line}, ${name}${title ? ` "${title.replace(/^[^:]*:/, '').slice(0, 60)}"` : ''}`
}

/** Enough of an event to tell whether another with its UID is a version of it. */
type Outline = Record<'name' | 'title' | 'start' | 'place' | 'sequence' | 'modified' | 'calendar', string> & {
  isCancelled: boolean
}

function outlineOf(block: Block): Outline {
  const lines = ownLines(block).filter((line) =>
    /^(UID|RECURRENCE-ID|SUMMARY|DTSTART|DUE|SEQUENCE|LOCATION|LAST-MODIFIED)[;:]/i.test(line),
  )
  const value = (field: RegExp): string => valueIn(lines.find((line) => field.test(line)) ?? '')
  return {
    name: `${value(/^UID/i)} ${value(/^REC/i)}`,
    title: value(/^SUM/i),
    start: value(/^DTS/i) || value(/^DUE/i),
    place: value(/^LOC/i),
    modified: value(/^LAST/i),
    calendar: block.calendar.BEGIN ?? '',
    sequence: value(/^SEQ/i) || '0',
    isCancelled: /^CANCEL/i.test(block.calendar.METHOD ?? ''),
  }
}

/**
 * Versions of one event each have a SEQUENCE of their own. They also keep its title or its time, or else came in
 * calendars of their own, as invitations do.
 */
function sharedBy(outlines: Outline[]): Shared {
  const kinds = (...parts: (keyof Outline)[]): number =>
    new Set(outlines.map((outline) => parts.map((part) => outline[part]).join('\n'))).size
  const events = kinds('title', 'start', 'place')
  const areLinked = kinds('title') === 1 || kinds('start') === 1 || kinds('calendar') >= events
  if (events === 1 || (events <= MAX_VERSIONS && kinds('sequence') >= events && areLinked)) return undefined
  if (kinds('title', 'start') === events) return 'uid'
  return kinds('title', 'start', 'modified') < kinds('title', 'start', 'place', 'modified')
    ? 'time and title'
    : kinds('title', 'start') > 1
      ? 'uid'
      : undefined
}

/** The item, or what is wrong with it. */
export function orProblem(where: string, read: () => Item): Found {
  try {
    return { where, ...read() }
  } catch (error) {
    // The parsers throw plain errors of all kinds at what they cannot read.
    return { where, problem: messageOf(error).slice(0, 200) }
  }
}

/** Tells each card which others are in its file, since none of those can be its older self. */
export function asNeighbours(cards: Found[]): Found[] {
  const neighbours = new Set<string>()
  for (const found of cards) {
    if ('problem' in found) continue
    neighbours.add(hashOf(found.content as Uint8Array))
    found.card!.neighbours = neighbours
  }
  return cards
}

/** The events, tasks and contacts in a file, and what is wrong with those that are broken. */
export function* itemsIn(path: string, file: Buffer, known: Known = NOTHING_KNOWN): Generator<Found> {
  const zones = new Zones()
  const outlines = new Map<string, Outline[]>()
  const names = new Map<number, string>()
  let isBook = false
  // A zone may be defined after the events that use it, and an event's UID may come again at the end.
  for (const block of blocksOf(file)) {
    isBook = true
    if (block.name === 'VTIMEZONE') zones.define(block)
    if (block.name !== 'VEVENT' && block.name !== 'VTODO') continue
    const outline = outlineOf(block)
    names.set(block.line, outline.name)
    if (!outline.isCancelled && !outlines.get(outline.name)?.push(outline))
      outlines.set(outline.name, [outline])
  }
  const shared = new Map(
    [...outlines].filter(([, alike]) => alike.length > 1).map(([name, alike]) => [name, sharedBy(alike)]),
  )
  outlines.clear()

  const cards: Found[] = []
  for (const block of blocksOf(file)) {
    // Calendars that were joined may each give one name another meaning.
    if (block.name === 'VTIMEZONE') zones.define(block)
    if (!['VEVENT', 'VTODO', 'VCARD'].includes(block.name)) continue
    const found = orProblem(`${path}, ${nameOf(block)}`, () => {
      if (!block.isWhole) throw new Refusal('BAD_ITEM', 'it has no END')
      if (block.name === 'VCARD') return contactItem(block)
      return calendarItem(block, zones, known, shared.get(names.get(block.line)!))
    })
    if (block.name === 'VCARD') cards.push(found)
    else yield found
  }
  yield* asNeighbours(cards)
  if (!isBook && !/VCALENDAR/i.test(file.toString('latin1', 0, 4096).replaceAll('\0', '')))
    yield { where: path, problem: 'it holds no calendar and no contact' }
}

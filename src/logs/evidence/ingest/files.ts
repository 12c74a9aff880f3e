// From paths to items. A file's name says which reader it goes to, and a reader is loaded when it is first needed.
import { stat } from 'node:fs/promises'
import { basename } from 'node:path'
import { Refusal } from '../../../core/refusal.ts'
import { explainFileError } from '../../../files/text-file.ts'
import { filesUnder } from '../../../files/walk.ts'
import { itemsIn } from '../formats/book.ts'
import { chunksOf } from '../store/blobs.ts'
import { type Found, type Item, type Known, type Problem, tidy } from './item.ts'
import { MAX_WHOLE_BYTES, readWhole, type Source } from './source.ts'

/** Any other file up to this size is read once, into memory. */
const SMALL_BYTES = 2 ** 20

export interface Reading extends Known {
  /** Whether the user has forgotten this very file, from when it was only stored. */
  wasForgotten(source: Source): Promise<boolean>
}

function stored(
  { path, name }: Source,
  content: Item['content'],
  sourceType = 'file',
): Item & { where: string } {
  const title = tidy(basename(name))
  const claims = [{ predicate: `has_${sourceType}`, object: title, confidence: 90 }]
  return { where: path, sourceType, content, metadata: { title }, findings: { claims } }
}

async function photoOf(source: Source): Promise<Found> {
  if (source.size > MAX_WHOLE_BYTES) return stored(source, source.read, 'photo')
  const bytes = await readWhole(source)
  const item = stored(source, bytes, 'photo')
  const read = (await import('../formats/photo.ts')).readPhoto(bytes, item.metadata!.title!)
  if (!read) return item
  const findings = { claims: [...item.findings!.claims, ...read.claims] }
  return { ...item, kind: 'photos', metadata: { ...item.metadata, ...read.metadata }, findings }
}

async function* mailIn(source: Source): AsyncGenerator<Found> {
  const { MAX_MESSAGE_BYTES, mailItem, messagesIn } = await import('../formats/mail.ts')
  if (/\.eml$/i.test(source.name)) {
    const item = source.size <= MAX_MESSAGE_BYTES && (await mailItem(await readWhole(source)))
    yield item ? { where: source.path, ...item } : stored(source, source.read)
    return
  }
  let count = 0
  for await (const message of messagesIn(source.read())) {
    const [where, item] = [`${source.path}, message ${++count}`, message && (await mailItem(message))]
    const problem = message
      ? "it has none of a message's headers"
      : `it is over ${MAX_MESSAGE_BYTES / 2 ** 20} MiB`
    yield item ? { where, ...item } : { where, problem }
  }
}

async function* itemsOf(source: Source, reading: Reading): AsyncGenerator<Found> {
  if (source.problem) throw source.problem
  const is = (names: RegExp): boolean => names.test(source.name)
  if (is(/\.(ics|ical|vcf|vcard)$/i)) yield* itemsIn(source.path, await readWhole(source), reading)
  else if (is(/\.(jpe?g|png|gif|hei[cf]|webp|tiff?|dng)$/i)) yield photoOf(source)
  else if (!is(/\.(zip|csv|eml)$|(^|[./])mbox$/i) || (await reading.wasForgotten(source)))
    yield stored(source, source.size <= SMALL_BYTES ? await readWhole(source) : source.read)
  else if (is(/\.zip$/i))
    for await (const inner of (await import('../formats/archive.ts')).filesIn(source))
      yield* itemsOrProblem(inner, reading)
  else if (!is(/\.csv$/i)) yield* mailIn(source)
  else if (source.size > MAX_WHOLE_BYTES) yield stored(source, source.read)
  else {
    const bytes = await readWhole(source)
    yield* (await import('../formats/contacts-csv.ts')).contactsIn(source.path, bytes) ?? [
      stored(source, bytes),
    ]
  }
}

/** Throws the error again if it is no fault of the file's. */
export function problemOf(where: string, error: unknown): Problem {
  const explained = explainFileError(error, 'read it')
  if (!(explained instanceof Refusal) || explained.code.startsWith('STORE_')) throw error
  return { where, problem: explained.message }
}

/** A file's items, each with the name of the file that it came from. */
export async function* itemsOrProblem(source: Source, reading: Reading): AsyncGenerator<Found> {
  const file = tidy(source.name)
  try {
    for await (const found of itemsOf(source, reading)) {
      if (!('problem' in found)) found.metadata!.file ??= file
      yield found
    }
  } catch (error) {
    yield problemOf(source.path, error)
  }
}

/** `skip` is a folder to stay out of. */
export async function* itemsAt(
  paths: readonly string[],
  skip: string,
  reading: Reading,
): AsyncGenerator<Found> {
  for await (const { path, problem } of filesUnder(paths, skip)) {
    const found = problem ? { problem } : await stat(path).catch((problem: unknown) => ({ problem }))
    if ('problem' in found) yield problemOf(path, found.problem)
    else
      yield* itemsOrProblem(
        { path, name: basename(path), size: found.size, onDisk: path, read: () => chunksOf(path) },
        reading,
      )
  }
}

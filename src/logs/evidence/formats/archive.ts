// A .zip, such as Google's Takeout. Its files are read where they lie, and nothing is unpacked onto the disk.
import { crc32 } from 'node:zlib'
import yauzl, { type Entry, type ZipFile } from 'yauzl'
import type { Bytes } from '../../../core/bytes.ts'
import { messageOf, Refusal } from '../../../core/refusal.ts'
import { readWhole, type Source } from '../ingest/source.ts'

const ARCHIVE_BOUNDS = {
  entries: 200_000,
  /** It may unpack to so many times its size, but always to `leastBytes` and never to more than `mostBytes`. */
  ratio: 100,
  leastBytes: 64 * 2 ** 20,
  mostBytes: 64 * 2 ** 30,
  /** Archives within archives, counting the outermost. An inner one is read whole. */
  nesting: 3,
  folders: 32,
}

const isArchive = (name: string): boolean => /\.zip$/i.test(name)

/** This refuses an archive whole, and those around it. */
const refuse = (problem: string): Refusal => new Refusal('BAD_ARCHIVE', problem)
/** This costs only the one file. */
const unreadable = (problem: string): Refusal => new Refusal('BAD_ITEM', problem)
const mebibytes = (bytes: number): string => `${Math.floor(bytes / 2 ** 20).toLocaleString('en')} MiB`

/** yauzl throws plain errors, both at damage and at a name that leads outside. */
function explained(error: unknown): Refusal {
  if (error instanceof Refusal) return error
  const [, name] = /^(?:absolute path|invalid relative path): (.*)/s.exec(messageOf(error)) ?? []
  if (name) return refuse(`it names a path outside itself, "${name.slice(0, 100)}"; do not trust it`)
  return unreadable(
    `it is cut short, damaged or no zip archive (${messageOf(error).slice(0, 100)}); download it again`,
  )
}

/** yauzl stops at the size that the entry states, and leaves its checksum to us. */
async function* bytesOf(zip: ZipFile, entry: Entry): AsyncGenerator<Bytes> {
  if (entry.isEncrypted())
    throw unreadable('it has a password; unpack the archive yourself, and ingest the folder')
  if (!entry.canDecodeFileData())
    throw unreadable('it is not packed with Deflate; unpack the archive yourself, and ingest the folder')
  let checksum = 0
  try {
    for await (const chunk of await zip.openReadStreamPromise(entry)) {
      checksum = crc32(chunk, checksum)
      yield chunk
    }
  } catch (error) {
    throw explained(error)
  }
  if (checksum !== entry.crc32) throw unreadable('it does not match its checksum; download the archive again')
}

/** Many programs write UTF-8 names without saying so. */
function nameOf({ fileName, fileNameRaw, generalPurposeBitFlag }: Entry): string {
  const asUtf8 = fileNameRaw.toString()
  const isUnmarked =
    !(generalPurposeBitFlag & 0x800) && /[^\0-\x7f]/.test(asUtf8) && !asUtf8.includes('\ufffd')
  return isUnmarked ? asUtf8.replaceAll('\\', '/') : fileName
}

type Allowance = Record<'entries' | 'bytes' | 'allowed', number>

const isLink = (entry: Entry): boolean => ((entry.externalFileAttributes >>> 16) & 0o170000) === 0o120000

/** The files of an archive and of those within it, but for hidden ones and links. `left` is what the bounds still allow. */
async function* walk(archive: Source, depth: number, left: Allowance): AsyncGenerator<Source> {
  const { entries, nesting, folders } = ARCHIVE_BOUNDS
  const cure = 'unpack it yourself, and ingest what you trust'
  if (depth > nesting)
    throw refuse(`it is too deep, with archives within archives over ${nesting} deep; ${cure}`)

  const options = { autoClose: false }
  const zip = await (archive.onDisk
    ? yauzl.openPromise(archive.onDisk, options)
    : yauzl.fromBufferPromise(await readWhole(archive), options))
  try {
    left.entries -= zip.entryCount
    if (left.entries < 0)
      throw refuse(`it is too large, with over ${entries.toLocaleString('en')} files; ${cure}`)
    for await (const entry of zip.eachEntry()) {
      const name = nameOf(entry)
      left.bytes -= entry.uncompressedSize
      if (left.bytes < 0)
        throw refuse(`it is too large: it would unpack to over ${mebibytes(left.allowed)}; ${cure}`)
      if (name.split('/').length > folders)
        throw refuse(`it is too deep, with folders over ${folders} deep; ${cure}`)
      if (/\/$|(^|\/)(\.[^/]|__MACOSX\/)/.test(name) || isLink(entry)) continue
      const source = {
        path: `${archive.path}/${name}`,
        name: `${archive.name}/${name}`,
        size: entry.uncompressedSize,
        read: () => bytesOf(zip, entry),
      }
      if (isArchive(name)) yield* walkInner(source, depth + 1, left)
      else yield source
    }
  } finally {
    zip.close()
  }
}

/** An inner archive that cannot be read is given as a file that cannot be read. */
async function* walkInner(archive: Source, depth: number, left: Allowance): AsyncGenerator<Source> {
  try {
    yield* walk(archive, depth, left)
  } catch (error) {
    const problem = explained(error)
    if (problem.code === 'BAD_ARCHIVE') throw problem
    yield { ...archive, problem }
  }
}

/** Each file can be read until the next is asked for. The whole archive is checked first, so a bad one gives none. */
export async function* filesIn(archive: Source): AsyncGenerator<Source> {
  const { entries, ratio, leastBytes, mostBytes } = ARCHIVE_BOUNDS
  const allowed = Math.min(mostBytes, Math.max(leastBytes, ratio * archive.size))
  const all = (): AsyncGenerator<Source> => walk(archive, 1, { entries, bytes: allowed, allowed })
  try {
    for await (const _ of all());
    yield* all()
  } catch (error) {
    throw explained(error)
  }
}

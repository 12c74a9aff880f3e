// A file or folder on disk, as the blocks that `ipfs add --cid-version=1 --chunker=size-1048576` makes of it.
import { isUtf8 } from 'node:buffer'
import { createReadStream, type Stats } from 'node:fs'
import { lstat, readdir, readlink, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { type ImportCandidate, type ImporterOptions, type ImportResult, importer } from 'ipfs-unixfs-importer'
import { fixedSize } from 'ipfs-unixfs-importer/chunker'
import { balanced } from 'ipfs-unixfs-importer/layout'
import type { CID } from 'multiformats/cid'
import { MAX_DEPTH, MAX_ENTRIES } from '../client/files/walk.ts'
import type { Bytes } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { ahead, Lanes } from '../runtime/lanes.ts'
import { explainFileError } from './text-file.ts'

const CHUNK_BYTES = 2 ** 20
const AT_ONCE = { files: 4, blocks: 4 }

/** Kubo's defaults, spelled out so that the library's own may change. */
const AS_KUBO: ImporterOptions = {
  cidVersion: 1,
  rawLeaves: true,
  chunker: fixedSize({ chunkSize: CHUNK_BYTES }),
  layout: balanced({ maxChildrenPerNode: 174 }),
  shardSplitStrategy: 'links-bytes',
  shardSplitThresholdBytes: 256 * 1024,
  fieldOrder: 'links-first',
  blockWriteConcurrency: AT_ONCE.blocks,
}

export type Found = { path: string; name: string } & (
  | { type: 'file'; version: string }
  | { type: 'symlink'; target: string }
  | { type: 'folder'; children: Found[] }
)

export interface Survey {
  root: Found
  files: number
  bytes: number
  /** Names that start with a dot, and so were left out. */
  hidden: number
}

const refuse = (at: string, problem: string): Refusal =>
  new Refusal('BAD_FILE', `cannot publish ${at}: ${problem}`)

const versionOf = ({ size, mtimeMs }: Stats): string => `${size}/${mtimeMs}`

/** Looks at everything before anything is read, so that what cannot be published is refused at once. */
export async function survey(path: string, withHidden: boolean): Promise<Survey> {
  const counts = { files: 0, bytes: 0, hidden: 0, entries: 0 }
  async function look(at: string, name: string, depth: number): Promise<Found> {
    const found = await (depth === 0 ? stat : lstat)(at)
    if (depth > MAX_DEPTH) throw refuse(at, `it is over ${MAX_DEPTH} folders deep; publish an archive of it`)
    if (++counts.entries > MAX_ENTRIES / 2)
      throw refuse(path, `it has over ${MAX_ENTRIES / 2} entries; publish an archive of it`)
    // The library that reads a folder's block drops the mark, so the entry would be fetched under another name.
    if (name.startsWith('\uFEFF')) throw refuse(at, 'its name starts with a byte-order mark; rename it')
    if (found.isSymbolicLink()) {
      const target = await readlink(at, 'buffer')
      if (!isUtf8(target)) throw refuse(at, 'its target is not UTF-8; move it away')
      return { path: at, name, type: 'symlink', target: target.toString() }
    }
    if (found.isFile()) {
      counts.files++
      counts.bytes += found.size
      return { path: at, name, type: 'file', version: versionOf(found) }
    }
    if (!found.isDirectory()) throw refuse(at, 'it is neither a file nor a folder; move it away')
    const children: Found[] = []
    for (const encoded of await readdir(at, 'buffer')) {
      const child = encoded.toString()
      if (child.startsWith('.') && !withHidden) counts.hidden++
      else if (!isUtf8(encoded)) throw refuse(join(at, child), 'its name is not UTF-8; rename it')
      else children.push(await look(join(at, child), child, depth + 1))
    }
    return { path: at, name, type: 'folder', children }
  }
  try {
    return { root: await look(path, '', 0), ...counts }
  } catch (error) {
    throw explainFileError(error, `read ${(error as NodeJS.ErrnoException).path ?? path}`)
  }
}

export interface Importing {
  put(cid: CID, block: Bytes): Promise<void>
  onRead(bytes: number): void
}

/** Hands over every block, and returns the root's CID. */
export async function importTree(root: Found, { put, onRead }: Importing): Promise<CID> {
  const store = { put: (cid: CID, block: unknown) => put(cid, block as Bytes).then(() => cid) }
  const reading = new Lanes(AT_ONCE.files)

  async function run(candidates: unknown[], options: ImporterOptions = {}): Promise<ImportResult> {
    let last: ImportResult | undefined
    for await (last of importer(candidates as ImportCandidate[], store, { ...AS_KUBO, ...options }));
    return last!
  }

  async function* contentOf(path: string, version: string): AsyncGenerator<Bytes> {
    try {
      for await (const chunk of createReadStream(path, { highWaterMark: CHUNK_BYTES })) {
        onRead(chunk.length)
        yield chunk
      }
      // Otherwise the CID could be of a file that never was: half old and half new.
      if (versionOf(await stat(path)) !== version)
        throw refuse(path, 'it changed meanwhile; publish it once nothing writes to it, or publish a copy')
    } catch (error) {
      throw explainFileError(error, `read ${path}`)
    }
  }

  /**
   * Each folder is built alone, from children that are finished. Given a whole tree, the library does not count
   * subfolders when it decides whether to shard a folder, and its CID then differs from Kubo's.
   */
  async function build(found: Found): Promise<ImportResult> {
    if (found.type === 'file')
      return reading.take(() => run([{ content: contentOf(found.path, found.version) }]))
    if (found.type !== 'folder') return run([{ path: 'link', link: found.target }])
    const children: ImportResult[] = []
    const named = async (child: Found): Promise<ImportResult> => ({
      ...(await build(child)),
      path: child.name,
    })
    for await (const child of ahead(found.children, AT_ONCE.files, named)) children.push(child)
    async function* dagBuilder(): AsyncGenerator<() => Promise<ImportResult>> {
      for (const child of children) yield async () => child
    }
    return run([], { wrapWithDirectory: true, dagBuilder: dagBuilder as ImporterOptions['dagBuilder'] })
  }

  return (await build(root)).cid
}

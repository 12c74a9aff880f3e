// Saves a stranger's file or folder. It grows under another name, and gets its own only once it is whole.
import { constants, existsSync } from 'node:fs'
import { lstat, mkdir, open, readdir, rename, rm, rmdir, statfs, symlink, truncate } from 'node:fs/promises'
import { basename, dirname, join, resolve, sep } from 'node:path'
import type { Client } from '../client/client.ts'
import { badFile, claimedSizeOf, type GetBlock, hashOf, parseCid } from '../client/files/nodes.ts'
import { type FileOptions, withBlocks } from '../client/files/reading.ts'
import { AHEAD, bytesOf, type Item, itemAt, type Piece, piecesOf, walk } from '../client/files/walk.ts'
import { equal } from '../core/bytes.ts'
import { sha256 } from '../core/hash.ts'
import { codeOf, Refusal } from '../core/refusal.ts'
import { MAX_BLOCK_BYTES } from '../net/blocks/messages.ts'
import { ahead } from '../runtime/lanes.ts'
import { noteBulk } from './bulk.ts'
import { saveCar } from './car.ts'
import type { Transfer } from './publish.ts'
import { explainFileError } from './text-file.ts'

export interface FetchOptions extends FileOptions, Transfer {
  /** Save the blocks themselves as one CAR file, which `ipfs dag import` reads. */
  car?: boolean
}

export interface Fetched {
  cid: string
  files: number
  bytes: number
  /** Of those bytes, the ones that an earlier try had saved. */
  resumedBytes: number
  /** Symbolic links that were left out, since they lead out of the folder. */
  skipped: string[]
}

/** So much of the target's name is in the draft's, which must fit in 255 bytes whatever the letters. */
const DRAFT_LETTERS = 56
const { O_CREAT, O_NOFOLLOW = 0, O_RDWR } = constants

/** On Windows these would name another folder, a drive, a stream or a device. */
const isOddOnWindows = (name: string): boolean =>
  /[\\:]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i.test(name)

/** A link's own folder is real, so leading `..` can be counted. One after a name could come back out of another link. */
function staysInside({ path }: Item, target: string): boolean {
  const steps = target.split('/').filter((step) => step !== '.' && step !== '')
  const up = steps.filter((step) => step === '..').length
  const isPlain = !/^\/|^$|[\\\0]|^\w:/.test(target) && steps.slice(0, up).every((step) => step === '..')
  return isPlain && up < path.length
}

/** Writes a piece unless it is there already, and says which. */
async function savePiece(
  get: GetBlock,
  path: string,
  piece: Piece,
): Promise<{ size: number; wasThere: boolean }> {
  const { offset, size, cid } = piece
  const file = await open(path, O_RDWR | O_NOFOLLOW)
  try {
    const held = cid && size > 0 && size <= MAX_BLOCK_BYTES && (await file.stat()).size >= offset + size
    const old = held ? (await file.read(Buffer.allocUnsafe(size), 0, size, offset)).buffer : null
    if (old && equal(sha256(old), hashOf(cid!))) return { size, wasThere: true }
    const bytes = await bytesOf(get, piece)
    noteBulk(bytes)
    for (let at = 0; at < size; ) at += (await file.write(bytes, at, size - at, offset + at)).bytesWritten
    return { size, wasThere: false }
  } finally {
    await file.close()
  }
}

async function makeFolder(path: string): Promise<void> {
  if (!(await lstat(path).catch(() => null))?.isDirectory()) await mkdir(path)
}

async function saveTree(
  get: GetBlock,
  root: Item,
  draft: string,
  total: number,
  options: Transfer,
): Promise<Omit<Fetched, 'cid'>> {
  const saved = { files: 0, bytes: 0, resumedBytes: 0, skipped: [] as string[] }
  const links: [target: string, path: string][] = []
  async function* pieces(): AsyncGenerator<[string, Piece]> {
    let claimed = 0
    const inodes = new Set<bigint>()
    for await (const item of walk(get, root)) {
      const { node } = item
      if (process.platform === 'win32' && item.path.some(isOddOnWindows))
        throw badFile(root.cid, `Windows cannot hold the name "${item.path.at(-1)}"`)
      const path = join(draft, ...item.path)
      if (node.type === 'symlink') {
        if (staysInside(item, node.target)) links.push([node.target, path])
        else saved.skipped.push(item.path.join('/'))
        continue
      }
      if (node.type === 'folder') await makeFolder(path)
      else await (await open(path, O_RDWR | O_CREAT | O_NOFOLLOW)).close()
      // Where a file system ignores case, two names can be one file, which would then match neither CID.
      const { ino, size } = await lstat(path, { bigint: true })
      if (ino > 0n && inodes.size === inodes.add(ino).size)
        throw badFile(root.cid, `"${item.path.join('/')}" is the same name as another on this disk`)
      if (node.type !== 'file') continue
      saved.files++
      claimed += node.size
      if (claimed > total) throw badFile(root.cid, 'it is larger than it claims')
      if (size > node.size) await truncate(path, node.size)
      for await (const piece of piecesOf(get, item)) yield [path, piece]
    }
  }
  for await (const { size, wasThere } of ahead(pieces(), AHEAD, (job) => savePiece(get, ...job))) {
    saved.bytes += size
    if (wasThere) saved.resumedBytes += size
    options.onProgress?.(saved.bytes, total)
  }
  // Links come last, so that nothing is ever written through one.
  for (const [target, path] of links) {
    if ((await lstat(path).catch(() => null))?.isSymbolicLink()) await rm(path)
    await symlink(target, path)
  }
  return saved
}

/** With `draftEnding`, it may be a folder that holds nothing but such a draft. */
async function refuseIfTaken(out: string, draftEnding: string | null): Promise<void> {
  const found = await lstat(out).catch(() => null)
  if (!found) return
  if (draftEnding && found.isDirectory() && (await readdir(out)).every((name) => name.endsWith(draftEnding)))
    return
  throw new Refusal('FILE_EXISTS', `${out} exists already, and is never replaced; remove it, or name another`)
}

/** A folder that is there stays, since a shell may be in it, and its owner has chosen its permissions. */
async function moveInto(draft: string, target: string): Promise<void> {
  if (!existsSync(target)) return rename(draft, target)
  for (const name of await readdir(draft)) await rename(join(draft, name), join(target, name))
  await rmdir(draft)
}

async function refuseIfTooLarge(draft: string, total: number): Promise<void> {
  const { bavail, bsize } = await statfs(dirname(draft))
  // What an earlier try has saved needs no more room, and is not worth counting.
  if (total <= bavail * bsize || existsSync(draft)) return
  throw new Refusal(
    'DISK_FULL',
    `it takes ${total} bytes, and ${dirname(draft)} has ${bavail * bsize} free; make room`,
  )
}

/** Gets a file or folder into `out`, checking every block. After a failure the same call goes on where it stopped. */
export async function fetchTo(
  client: Client,
  cidAndPath: string,
  out: string,
  options: FetchOptions = {},
): Promise<Fetched> {
  const { cid, path } = parseCid(cidAndPath)
  const target = resolve(out)
  await refuseIfTaken(target, '.partial')
  async function* save(get: GetBlock): AsyncGenerator<Fetched> {
    const root = await itemAt(get, cid, path)
    if (root.node.type === 'symlink' && !options.car) throw badFile(root.cid, 'it is only a symbolic link')
    const ending = `${root.cid.toString().slice(-12)}.${options.car ? 'car.' : ''}partial`
    const name = `${[...basename(target)].slice(0, DRAFT_LETTERS).join('')}.${ending}`
    const mayHold = root.node.type === 'folder' && !options.car ? name : null
    if (!mayHold && [sep, '/'].includes(out.at(-1)!))
      throw new Refusal('USAGE', `${out} names a folder, and this is one file; give the file's own path`)
    await refuseIfTaken(target, mayHold)
    const isFile = root.node.type === 'file' && !options.car
    const total =
      root.node.type === 'file' && isFile ? root.node.size : claimedSizeOf(root.cid, await get(root.cid))
    // A folder that is there is filled from within: its parent may be another user's, or on another disk.
    const draft = join(existsSync(target) ? target : dirname(target), name)
    await mkdir(dirname(draft), { recursive: true })
    await refuseIfTooLarge(draft, total)
    const saving = options.car
      ? saveCar(get, root.cid, draft, total, options)
      : saveTree(get, root, draft, total, options)
    const saved = await saving.catch(async (error) => {
      // No later try could finish it.
      if (codeOf(error) === 'BAD_FILE') await rm(draft, { recursive: true, force: true, maxRetries: 3 })
      throw error
    })
    await refuseIfTaken(target, mayHold)
    await moveInto(draft, target)
    yield { cid: root.cid.toString(), files: 1, skipped: [], ...saved }
  }
  try {
    let fetched: Fetched | undefined
    for await (fetched of withBlocks(client, cid, options, save));
    return fetched!
  } catch (error) {
    throw explainFileError(error, `write ${(error as NodeJS.ErrnoException).path ?? target}`)
  }
}

// Reading a tree that a stranger made. A few blocks can describe one of any size, so every walk is bounded.
import type { CID } from 'multiformats/cid'
import type { Bytes } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { ahead } from '../../runtime/lanes.ts'
import { badFile, type GetBlock, isRaw, type Link, linksOf, type Node, nodeOf } from './nodes.ts'

export const MAX_ENTRIES = 1_000_000
export const MAX_DEPTH = 64
/** Blocks that are asked for at once. */
export const AHEAD = 16
const MAX_NAME_LENGTH = 255

/** A file, folder or symbolic link. The root's path is empty. */
export interface Item {
  path: string[]
  cid: CID
  node: Node
}

/** A file's bytes from `offset` on. They are in hand, or in the raw block that `cid` names. */
export type Piece = { offset: number; size: number } & (
  | { data: Bytes; cid?: never }
  | { cid: CID; data?: never }
)

/** A name that could lead out of its folder, on any system, is refused. */
function checkName(folder: CID, name: string): string {
  const isSafe = name.length <= MAX_NAME_LENGTH && !/^\.{0,2}$|[/\0]/.test(name)
  if (isSafe) return name
  throw badFile(folder, `it has an entry named ${JSON.stringify(name.slice(0, 80))}`)
}

/** A file of one raw block needs no fetching to be listed. */
async function nodeAt(get: GetBlock, link: Link): Promise<Node> {
  const { cid, size } = link
  return isRaw(cid)
    ? { type: 'file', size, data: new Uint8Array(0), parts: [link] }
    : nodeOf(cid, await get(cid))
}

/** A folder's entries, from all its shards. `count` is called with the number of links in each. */
async function entriesOf(
  get: GetBlock,
  { cid, node }: Item,
  count: (links: number) => void,
): Promise<Link[]> {
  const entries = new Map<string, Link>()
  for (let level = [node]; level.length > 0; ) {
    const shards: Link[] = []
    for (const folder of level) {
      if (folder.type !== 'folder') throw badFile(cid, 'one of its shards is no folder')
      for (const link of folder.entries) {
        if (entries.has(checkName(cid, link.name)))
          throw badFile(cid, `it has two entries named "${link.name}"`)
        entries.set(link.name, link)
      }
      for (const shard of folder.shards) shards.push(shard)
    }
    level = []
    for await (const shard of ahead(shards, AHEAD, (link) => nodeAt(get, link))) {
      level.push(shard)
      count(linkCountOf(shard))
    }
  }
  return [...entries.values()]
}

const linkCountOf = (node: Node): number =>
  node.type === 'folder' ? node.entries.length + node.shards.length : 0

function counter(root: CID): (links: number) => void {
  let total = 0
  return (links) => {
    total += links
    if (total > MAX_ENTRIES) throw badFile(root, `it has over ${MAX_ENTRIES} entries`)
  }
}

/** The item at a path below a root. Symbolic links are not followed. */
export async function itemAt(get: GetBlock, root: CID, path: readonly string[]): Promise<Item> {
  let item: Item = { path: [], cid: root, node: nodeOf(root, await get(root)) }
  for (const name of path) {
    const entries = item.node.type === 'folder' ? await entriesOf(get, item, counter(root)) : []
    const { cid } = entries.find((link) => link.name === name) ?? {}
    if (!cid)
      throw new Refusal(
        'FILE_MISSING',
        `${root} has nothing at "${path.join('/')}"; list it to see what it has`,
      )
    item = { path: [], cid, node: nodeOf(cid, await get(cid)) }
  }
  return item
}

/** The root and all below it. A folder comes before what it holds. */
export async function* walk(get: GetBlock, root: Item): AsyncGenerator<Item> {
  const count = counter(root.cid)
  const folders: Item[] = []
  function found(item: Item): Item {
    count(linkCountOf(item.node))
    if (item.path.length > MAX_DEPTH) throw badFile(root.cid, `it is over ${MAX_DEPTH} folders deep`)
    if (item.node.type === 'folder') folders.push(item)
    return item
  }
  yield found(root)
  for (let folder = folders.pop(); folder; folder = folders.pop()) {
    const { path } = folder
    const itemOf = async (link: Link): Promise<Item> => ({
      path: [...path, link.name],
      cid: link.cid,
      node: await nodeAt(get, link),
    })
    for await (const item of ahead(await entriesOf(get, folder, count), AHEAD, itemOf)) yield found(item)
  }
}

/** A file's pieces, in order. */
export async function* piecesOf(
  get: GetBlock,
  { cid, node }: Omit<Item, 'path'>,
  from = 0,
  depth = 0,
): AsyncGenerator<Piece> {
  if (node.type !== 'file') throw new Refusal('NOT_A_FILE', `${cid} is a ${node.type}; name a file in it`)
  if (depth > MAX_DEPTH) throw badFile(cid, `its parts are over ${MAX_DEPTH} deep`)
  if (node.data.length > 0) yield { offset: from, size: node.data.length, data: node.data }
  let offset = from + node.data.length
  for (const part of node.parts) {
    if (isRaw(part.cid)) yield { offset, size: part.size, cid: part.cid }
    else {
      const inner = nodeOf(part.cid, await get(part.cid))
      if (inner.type !== 'file' || inner.size !== part.size)
        throw badFile(cid, 'a part is not of the size that it claims')
      yield* piecesOf(get, { cid: part.cid, node: inner }, offset, depth + 1)
    }
    offset += part.size
  }
}

export async function bytesOf(get: GetBlock, piece: Piece): Promise<Bytes> {
  const bytes = piece.data ?? (await get(piece.cid))
  if (bytes.length !== piece.size) throw badFile(piece.cid!, 'it is not of the size that is claimed for it')
  return bytes
}

/** Each block below a root, once, and the root first. `visit` may leave out the bytes of a raw one, which has no links. */
export async function* eachBlock(
  root: CID,
  visit: (cid: CID) => Promise<Bytes | null>,
): AsyncGenerator<{ cid: CID; block: Bytes | null }> {
  const seen = new Set([root.toString()])
  for (let level = [root]; level.length > 0; ) {
    const next: CID[] = []
    for await (const found of ahead(level, AHEAD, async (cid) => ({ cid, block: await visit(cid) }))) {
      yield found
      for (const { cid } of found.block ? linksOf(found.cid, found.block) : [])
        if (seen.size < seen.add(cid.toString()).size) next.push(cid)
      if (seen.size > MAX_ENTRIES) throw badFile(root, `it has over ${MAX_ENTRIES} blocks`)
    }
    level = next
  }
}

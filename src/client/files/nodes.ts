// A file or folder is a tree of blocks in IPFS's UnixFS format. A CID names a block by its hash, and so all below it.
import * as dagPb from '@ipld/dag-pb'
import { UnixFS } from 'ipfs-unixfs'
import { CID } from 'multiformats/cid'
import { type Bytes, NO_BYTES, textOf } from '../../core/bytes.ts'
import { messageOf, Refusal } from '../../core/refusal.ts'

const MAX_CID_LENGTH = 1024

const RAW = 0x55
const SHA_256 = 0x12

export interface Link {
  cid: CID
  name: string
  /** The bytes below it, as its parent claims. */
  size: number
}

export type Node =
  /** Its content is `data`, and then that of its parts. */
  | { type: 'file'; size: number; data: Bytes; parts: Link[] }
  /** A large folder is split into shards, whose links are in turn entries and further shards. */
  | { type: 'folder'; entries: Link[]; shards: Link[] }
  | { type: 'symlink'; target: string }

/** Gets a block that has been checked against its CID, or throws. */
export type GetBlock = (cid: CID) => Promise<Bytes>

export const isRaw = (cid: CID): boolean => cid.code === RAW
export const hashOf = (cid: CID): Bytes => cid.multihash.digest

export const badFile = (cid: CID, problem: string): Refusal =>
  new Refusal('BAD_FILE', `${cid} is not a file or folder that can be read: ${problem}`)

export function checkCid(cid: CID): CID {
  const { code, size } = cid.multihash
  if (code !== SHA_256 || size !== 32) throw badFile(cid, 'its hash is not SHA-256')
  if (!isRaw(cid) && cid.code !== dagPb.code) throw badFile(cid, 'it is not UnixFS')
  return cid
}

/** A CID as people paste it, alone or after `/ipfs/` or `ipfs://`, and any path that follows it. */
export function parseCid(text: string): { cid: CID; path: string[] } {
  const [first = '', ...path] = text
    .trim()
    .replace(/^(\/ipfs\/|ipfs:\/\/)/, '')
    .split('/')
  let cid: CID
  try {
    // Base 58 takes quadratic time to decode, and text that is cut is no CID either.
    const short = first.slice(0, MAX_CID_LENGTH)
    cid = CID.parse(/^B[A-Z2-7]+$/.test(short) ? short.toLowerCase() : short)
  } catch {
    throw new Refusal(
      'BAD_FIELD',
      `"${first.slice(0, 100)}" is not a CID; "joindag publish" prints one, which starts with baf`,
    )
  }
  return { cid: checkCid(cid), path: path.filter(Boolean) }
}

function decoded<T>(cid: CID, decode: () => T): T {
  try {
    return decode()
  } catch (error) {
    throw error instanceof Refusal ? error : badFile(cid, messageOf(error)) // The libraries throw plain errors for bad bytes.
  }
}

function pbOf(cid: CID, block: Bytes): { links: Link[]; data: Bytes } {
  const { Links, Data = NO_BYTES } = decoded(cid, () => dagPb.decode(block))
  const links = Links.map(({ Hash, Name = '', Tsize = 0 }) => ({
    cid: checkCid(Hash),
    name: Name,
    size: Tsize,
  }))
  return { links, data: Data }
}

export const linksOf = (cid: CID, block: Bytes): Link[] => (isRaw(cid) ? [] : pbOf(cid, block).links)

/** The bytes of all the blocks below a root, as it claims. A block that is used twice counts twice. */
export const claimedSizeOf = (cid: CID, block: Bytes): number =>
  linksOf(cid, block).reduce((sum, { size }) => sum + size, block.length)

export function nodeOf(cid: CID, block: Bytes): Node {
  if (isRaw(cid)) return { type: 'file', size: block.length, data: block, parts: [] }
  const { links, data: encoded } = pbOf(cid, block)
  const { type, data = NO_BYTES, blockSizes, fanout = 0n } = decoded(cid, () => UnixFS.unmarshal(encoded))
  switch (type) {
    case 'file':
    case 'raw': {
      // Empty parts would let a few blocks stand for endless work.
      if (blockSizes.length !== links.length || blockSizes.includes(0n))
        throw badFile(cid, 'its parts lack sizes')
      const parts = links.map((link, i) => ({ ...link, size: Number(blockSizes[i]) }))
      const size = parts.reduce((sum, part) => sum + part.size, data.length)
      if (!Number.isSafeInteger(size)) throw badFile(cid, 'it is too large')
      return { type: 'file', size, data, parts }
    }
    case 'directory':
      return { type: 'folder', entries: links, shards: [] }
    case 'hamt-sharded-directory': {
      // A link's name starts with its place in the shard, in hex. A link with no more to its name is another shard.
      const digits = (fanout - 1n).toString(16).length
      const named = links.map((link) => ({ ...link, name: link.name.slice(digits) }))
      return {
        type: 'folder',
        entries: named.filter(({ name }) => name),
        shards: named.filter(({ name }) => !name),
      }
    }
    case 'symlink':
      return { type: 'symlink', target: textOf(data) }
    default:
      throw badFile(cid, `it is of the type "${type}"`)
  }
}

// Files and folders, on disk and as blocks that a test has made by hand.
import { createCipheriv } from 'node:crypto'
import {
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { dirname, join } from 'node:path'
import * as dagPb from '@ipld/dag-pb'
import { UnixFS } from 'ipfs-unixfs'
import { CID } from 'multiformats/cid'
import { create } from 'multiformats/hashes/digest'
import { toHex } from '../../src/core/bytes.ts'
import { sha256 } from '../../src/core/hash.ts'
import { importTree, survey } from '../../src/files/import-tree.ts'
import { scratchDir } from './scratch.ts'

export const MIB = 2 ** 20

/** Bytes that look random, and are the same on every run. */
export const noise = (length, seed = 0) =>
  createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(length))

/** By path: a file's content, null for an empty folder, or `{ link }`. */
export function folderWith(entries) {
  const root = scratchDir()
  for (const [name, content] of Object.entries(entries)) {
    const path = join(root, name)
    mkdirSync(content === null ? path : dirname(path), { recursive: true })
    if (typeof content?.link === 'string') symlinkSync(content.link, path)
    else if (content !== null) writeFileSync(path, content)
  }
  return root
}

export const fileWith = (content) => join(folderWith({ file: content }), 'file')
export const newPath = () => join(scratchDir(), 'out')

/** Everything at a path, with files by their hashes. */
export function contentsOf(path) {
  const found = lstatSync(path)
  if (found.isSymbolicLink()) return `-> ${readlinkSync(path)}`
  if (found.isFile()) return toHex(sha256(readFileSync(path)))
  return Object.fromEntries(readdirSync(path).map((name) => [name, contentsOf(join(path, name))]))
}

/** Blocks by the hex of their hashes. Each maker returns a link. */
export class Blocks extends Map {
  asked = []

  add(code, block, below = 0) {
    const hash = sha256(block)
    this.set(toHex(hash), block)
    return { Hash: CID.createV1(code, create(0x12, hash)), Tsize: block.length + below }
  }

  raw(content) {
    return this.add(0x55, Buffer.from(content))
  }

  node(fields, Links = []) {
    const block = dagPb.encode(dagPb.prepare({ Data: new UnixFS(fields).marshal(), Links }))
    return this.add(
      dagPb.code,
      block,
      Math.min(
        2 ** 52,
        Links.reduce((sum, { Tsize }) => sum + Tsize, 0),
      ),
    )
  }

  folder(...entries) {
    return this.node(
      { type: 'directory' },
      entries.map(([Name, link]) => ({ ...link, Name })),
    )
  }

  symlink(target) {
    return this.node({ type: 'symlink', data: Buffer.from(target) })
  }

  async import(path) {
    const put = async (cid, block) => void this.set(toHex(cid.multihash.digest), block)
    return String(await importTree((await survey(path, false)).root, { put, onRead() {} }))
  }

  /** Enough of a client to fetch from. */
  get client() {
    return {
      blocks: () => async (hash) => {
        this.asked.push(toHex(hash))
        return this.get(toHex(hash)) ?? null
      },
    }
  }
}

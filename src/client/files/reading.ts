import { CID } from 'multiformats/cid'
import { type Bytes, toHex } from '../../core/bytes.ts'
import { attempt, Refusal } from '../../core/refusal.ts'
import { ahead } from '../../runtime/lanes.ts'
import { steadyMs } from '../../runtime/steady-clock.ts'
import type { Client } from '../client.ts'
import type { Address, Op } from '../ops.ts'
import { writerKey } from '../ops.ts'
import { isOutage, type OutageOptions, Retries } from '../outage.ts'
import type { BlockSource, CallOptions } from '../source.ts'
import { checkCid, type GetBlock, hashOf, parseCid } from './nodes.ts'
import { AHEAD, bytesOf, itemAt, piecesOf, walk } from './walk.ts'

/** Once a block has come, a read rides out this long of lost peers or a node that is away. */
const PATIENCE_MS = 30_000

export interface FileOptions extends CallOptions, OutageOptions {}

/** The PTR key at which writers give a file this name. */
export const nameAddress = (name: string): Address<'ptr'> => ({
  tag: 'ptr',
  scope: 'files',
  name: `text:${name}`,
})

/** The write that gives a name to a file: its `aux` is the CID's bytes. */
export function nameOp(name: string, cid: string): Op {
  const parsed = parseCid(cid).cid
  return { ...nameAddress(name), ref: hashOf(parsed), aux: parsed.bytes }
}

export function cidIn(aux: Bytes): CID | null {
  let cid: CID
  try {
    cid = CID.decode(aux)
  } catch {
    return null // It throws a plain error for bytes that are no CID.
  }
  return attempt(() => checkCid(cid)) instanceof Refusal ? null : cid
}

/** The file that a writer last published under a name. Nobody else's writes to that name count. */
export async function resolveName(
  client: Client,
  name: string,
  writer: Bytes | string,
  { signal }: CallOptions = {},
): Promise<{ cid: string; epoch: number; deltaId: Bytes }> {
  const entry = await client.latest(nameAddress(name), { writer, signal })
  const cid = entry && cidIn(entry.aux)
  if (cid) return { cid: cid.toString(), epoch: entry.epoch, deltaId: entry.deltaId }
  const problem = entry
    ? `last wrote something other than a CID to "${name}"`
    : `has published nothing as "${name}"`
  throw new Refusal(
    'NAME_UNKNOWN',
    `the writer ${toHex(writerKey(writer))} ${problem}; check the name and the key`,
  )
}

export function notFound(cid: CID, root: CID): Refusal {
  const what = cid.equals(root) ? root : `the block ${cid} of ${root}`
  return new Refusal('BLOCK_UNKNOWN', `no peer in reach has ${what}; is the node that published it running?`)
}

/** The blocks of one tree. A failure before the first has come is thrown at once. */
export function blocksOf(source: BlockSource, root: CID, options: FileOptions): GetBlock {
  const [find, retries, { signal }] = [source(hashOf(root)), new Retries(options), options]
  let hasBegun = false
  return async (cid) => {
    for (let untilMs: number | undefined; ; ) {
      signal?.throwIfAborted()
      const found = await find(hashOf(cid), { signal }).catch((error) =>
        isOutage(error) ? error : Promise.reject(error),
      )
      if (found instanceof Uint8Array) {
        hasBegun = true
        retries.reached()
        retries.advanced()
        return found
      }
      const failure = found ?? notFound(cid, root)
      untilMs ??= steadyMs() + PATIENCE_MS
      if (!hasBegun || steadyMs() > untilMs) throw failure
      await retries.failed(failure, signal)
    }
  }
}

/** Runs a read whose blocks are asked for ahead of need, and gives up those that are left when it ends. */
export async function* withBlocks<T>(
  client: Client,
  root: CID,
  options: FileOptions,
  read: (get: GetBlock) => AsyncIterable<T>,
): AsyncGenerator<T, void> {
  const ended = new AbortController()
  // A signal for each block: Node warns of a leak when one has many listeners.
  const signals = [ended.signal, ...(options.signal ? [options.signal] : [])]
  const source: BlockSource = (hash) => {
    const find = client.blocks(hash)
    return (block) => find(block, { signal: AbortSignal.any(signals) })
  }
  try {
    yield* read(blocksOf(source, root, options))
  } finally {
    ended.abort()
  }
}

/** A file's bytes, piece by piece, each checked against the CID. `CID/docs/a.txt` is a file in a folder. */
export function readFile(
  client: Client,
  cidAndPath: string,
  options: FileOptions = {},
): AsyncGenerator<Bytes, void> {
  const { cid, path } = parseCid(cidAndPath)
  return withBlocks(client, cid, options, async function* (get) {
    yield* ahead(piecesOf(get, await itemAt(get, cid, path)), AHEAD, (piece) => bytesOf(get, piece))
  })
}

export type Listed = { path: string; cid: string } & (
  | { type: 'file'; size: number }
  | { type: 'folder' }
  | { type: 'symlink'; target: string }
)

/** A file, or a folder and all below it. The first has an empty path. */
export function listFiles(
  client: Client,
  cidAndPath: string,
  options: FileOptions = {},
): AsyncGenerator<Listed, void> {
  const root = parseCid(cidAndPath)
  return withBlocks(client, root.cid, options, async function* (get): AsyncGenerator<Listed> {
    for await (const { path, cid, node } of walk(get, await itemAt(get, root.cid, root.path))) {
      const place = { path: path.join('/'), cid: cid.toString() }
      if (node.type === 'file') yield { ...place, type: 'file', size: node.size }
      else yield node.type === 'folder' ? { ...place, type: 'folder' } : { ...place, ...node }
    }
  })
}

// A CAR file holds a tree's blocks one after another, and is how IPFS tools exchange them.
import { constants, createReadStream } from 'node:fs'
import { open } from 'node:fs/promises'
import { CarIndexer } from '@ipld/car/indexer'
import { CarWriter } from '@ipld/car/writer'
import type { CID } from 'multiformats/cid'
import { badFile, type GetBlock, hashOf } from '../client/files/nodes.ts'
import { eachBlock } from '../client/files/walk.ts'
import { type Bytes, equal } from '../core/bytes.ts'
import { sha256 } from '../core/hash.ts'
import { MAX_BLOCK_BYTES } from '../net/blocks/messages.ts'
import type { Transfer } from './publish.ts'

/** Where the blocks are in what an earlier try has left. */
async function placesIn(path: string): Promise<Map<string, { offset: number; length: number }>> {
  const [places, stream] = [new Map(), createReadStream(path)]
  try {
    for await (const { cid, blockOffset, blockLength } of await CarIndexer.fromIterable(stream))
      if (blockLength >= 0 && blockLength <= MAX_BLOCK_BYTES)
        places.set(cid.toString(), { offset: blockOffset, length: blockLength })
  } catch {
    // It was cut off somewhere, and the blocks before that place still serve.
  }
  stream.destroy()
  return places
}

/** The blocks always come in the same order, so a second try writes the same bytes over the first one's. */
export async function saveCar(
  get: GetBlock,
  root: CID,
  path: string,
  total: number,
  { onProgress }: Transfer,
): Promise<{ bytes: number; resumedBytes: number }> {
  const file = await open(path, constants.O_RDWR | constants.O_CREAT | (constants.O_NOFOLLOW ?? 0))
  const saved = { bytes: 0, resumedBytes: 0 }
  try {
    const places = await placesIn(path)
    async function visit(cid: CID): Promise<Bytes> {
      const { offset, length = 0 } = places.get(cid.toString()) ?? {}
      const old = offset && (await file.read(Buffer.alloc(length), 0, length, offset)).buffer
      if (!old || !equal(sha256(old), hashOf(cid))) return get(cid)
      saved.resumedBytes += length
      return old
    }
    const { writer, out } = CarWriter.create([root])
    async function produce(): Promise<void> {
      for await (const { cid, block } of eachBlock(root, visit)) {
        saved.bytes += block!.length
        if (saved.bytes > total) throw badFile(root, 'it is larger than it claims')
        await writer.put({ cid, bytes: block! })
        onProgress?.(saved.bytes, total)
      }
      await writer.close()
    }
    async function consume(): Promise<void> {
      let length = 0
      for await (const piece of out) {
        await file.writeFile(piece)
        length += piece.length
      }
      await file.truncate(length)
    }
    await Promise.all([produce(), consume()])
    return saved
  } finally {
    await file.close()
  }
}

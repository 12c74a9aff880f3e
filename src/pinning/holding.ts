import type { CID } from 'multiformats/cid'
import { claimedSizeOf, type GetBlock, hashOf, isRaw } from '../client/files/nodes.ts'
import { eachBlock } from '../client/files/walk.ts'
import { type Bytes, toHex } from '../core/bytes.ts'
import type { BlockStore } from './block-store.ts'

/** One tree's hold on its blocks. */
export class Holding {
  readonly cid: CID
  isWhole = false
  /** The disk that its blocks here take, and the size that its root claims. */
  bytes = 0
  totalBytes = 0
  readonly #blocks: BlockStore
  readonly #names = new Set<string>()

  constructor(cid: CID, blocks: BlockStore) {
    this.cid = cid
    this.#blocks = blocks
  }

  holds(name: string): boolean {
    return this.#names.has(name)
  }

  endLeases(): void {
    for (const name of this.#names) this.#blocks.endLease(name)
  }

  /** Holds each block of the tree that is here, and with `get` each other one too. It settles once nothing is under way. */
  async gather(signal: AbortSignal, get?: GetBlock): Promise<void> {
    const blocks = this.#blocks
    const visits = new Set<Promise<unknown>>()
    let isWhole = true
    const visit = async (cid: CID): Promise<Bytes | null> => {
      signal.throwIfAborted()
      const name = toHex(hashOf(cid))
      if (!this.#names.has(name)) blocks.hold(name)
      this.#names.add(name)
      if (isRaw(cid) && blocks.bytesOf(name) > 0) return null
      const block = (await blocks.read(name)) ?? (await get?.(cid)) ?? null
      if (block) await blocks.write(name, block)
      else isWhole = false
      return block
    }
    function counted(cid: CID): Promise<Bytes | null> {
      const visiting = visit(cid)
      const ended: Promise<unknown> = visiting.catch(() => undefined).then(() => visits.delete(ended)) // The walk has the error.
      visits.add(ended)
      return visiting
    }
    this.bytes = 0
    try {
      for await (const { cid, block } of eachBlock(this.cid, counted)) {
        this.bytes += blocks.bytesOf(toHex(hashOf(cid)))
        this.totalBytes = Math.max(
          this.bytes,
          block && cid === this.cid ? claimedSizeOf(cid, block) : this.totalBytes,
        )
      }
    } finally {
      await Promise.all(visits)
    }
    if (!isWhole) return
    await blocks.sync()
    signal.throwIfAborted() // A block that it has passed may have been lost since.
    this.totalBytes = this.bytes
    this.isWhole = true
  }

  async release(): Promise<void> {
    const names = [...this.#names]
    this.#names.clear()
    Object.assign(this, { isWhole: false, bytes: 0 })
    await this.#blocks.release(names)
  }
}

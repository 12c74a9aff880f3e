import { mkdir, open, readFile, rename, rm, stat, statfs, writeFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { type Bytes, toHex } from '../core/bytes.ts'
import { sha256 } from '../core/hash.ts'
import { codeOf, Refusal } from '../core/refusal.ts'
import { noteBulk } from '../files/bulk.ts'
import { explainFileError } from '../files/text-file.ts'
import { Lanes } from '../runtime/lanes.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import { blockNames, blockPath, blocksIn, draftsIn } from './block-folder.ts'

/** Each has a record in memory. */
const MAX_BLOCKS = 1_000_000
/** A file takes whole pages of the disk. */
const PAGE_BYTES = 4096
/** A block that was uploaded, or found at the start, stays this long with no pin, so that a transfer can resume. */
export const LEASE_MS = 3_600_000
/** LevelDB shares Node's four threads for files, and must not wait behind these. */
const DISK_JOBS = 2
/** Blocks leave this much of the disk free, or this share of a small one, since a chain that cannot be written stops the node. */
const RESERVE = { bytes: 256e6, share: 0.1 }

interface Block {
  /** On disk, or 0 while the block is missing. */
  bytes: number
  /** How many pins hold it. */
  holds: number
  leasedUntilMs: number
  /** The write or removal that is under way. */
  change: Promise<unknown>
}

const onDisk = (length: number): number => Math.ceil((length || 1) / PAGE_BYTES) * PAGE_BYTES

/** A full disk counts as the quota, so that what cannot be finished is let go. */
const diskFull = (): Refusal =>
  new Refusal(
    'OVER_QUOTA',
    "the node's disk is full but for what its chain needs; make room or unpin some, and try again",
  )

async function keepReserve(folder: string, wanted: number): Promise<void> {
  const { bavail, blocks, bsize } = await statfs(folder)
  // Some network file systems give no size.
  if (blocks > 0 && bavail * bsize - wanted < Math.min(RESERVE.bytes, RESERVE.share * blocks * bsize))
    throw diskFull()
}

/** The blocks that a node keeps, by the hex of their SHA-256. Each is checked whenever it is read. */
export class BlockStore {
  usedBytes = 0
  readonly quotaBytes: number
  /** A block that a pin holds has turned out to be damaged or gone. */
  onLoss = (_name: string): void => undefined
  /** A block may be sound, but cannot be read just now: its owner is wrong, say, or no file handle is free. */
  onUnreadable = (_why: Refusal): void => undefined
  readonly #dataDir: string
  readonly #blocks = new Map<string, Block>()
  readonly #disk = new Lanes(DISK_JOBS)
  /** Folders whose new entries a power cut could still lose. */
  readonly #unsynced = new Set<string>()

  constructor(dataDir: string, quotaBytes: number) {
    this.#dataDir = dataDir
    this.quotaBytes = quotaBytes
  }

  async load(signal: AbortSignal): Promise<void> {
    await rm(draftsIn(this.#dataDir), { recursive: true, force: true })
    for await (const name of blockNames(this.#dataDir)) {
      if (signal.aborted) return
      const block = this.#recordOf(name)
      this.#resize(block, onDisk((await stat(blockPath(this.#dataDir, name))).size))
      block.leasedUntilMs = steadyMs() + LEASE_MS
    }
  }

  #recordOf(name: string): Block {
    if (!this.#blocks.has(name))
      this.#blocks.set(name, { bytes: 0, holds: 0, leasedUntilMs: 0, change: Promise.resolve() })
    return this.#blocks.get(name)!
  }

  #resize(block: Block, bytes: number): void {
    this.usedBytes += bytes - block.bytes
    block.bytes = bytes
  }

  /** Changes to one block's file happen in the order in which they were decided. */
  #change(name: string, work: (path: string) => Promise<unknown>): Promise<unknown> {
    const block = this.#recordOf(name)
    const done = block.change.then(() => this.#disk.take(() => work(blockPath(this.#dataDir, name))))
    const change: Promise<unknown> = done
      .catch(() => undefined) // The caller has the error.
      .then(() => block.change === change && block.bytes + block.holds === 0 && this.#blocks.delete(name))
    block.change = change
    return done
  }

  async #remove(name: string): Promise<void> {
    this.#resize(this.#recordOf(name), 0)
    await this.#change(name, (path) => rm(path, { force: true }))
  }

  /** The disk that a block takes, or 0 if it is not here. */
  bytesOf(name: string): number {
    return this.#blocks.get(name)?.bytes ?? 0
  }

  async read(name: string): Promise<Bytes | null> {
    const block = this.#blocks.get(name)
    if (!block?.bytes) return null
    const { change } = block
    await change
    const path = blockPath(this.#dataDir, name)
    let bytes: Bytes | null = null
    try {
      bytes = await this.#disk.take(() => readFile(path))
    } catch (error) {
      if (!['ENOENT', 'EIO'].includes(String(codeOf(error)))) {
        const refusal = explainFileError(error, `read ${path}`)
        if (!(refusal instanceof Refusal)) throw error
        this.onUnreadable(refusal)
        return null
      }
    }
    noteBulk(bytes)
    if (bytes && toHex(sha256(bytes)) === name) return bytes
    if (block.change !== change) return this.read(name)
    await this.#remove(name)
    if (block.holds > 0) this.onLoss(name)
    return null
  }

  #refuseUnlessFits(bytes: number): void {
    if (this.usedBytes + bytes <= this.quotaBytes && this.#blocks.size <= MAX_BLOCKS) return
    const mb = (count: number): string => (count / 1e6).toLocaleString('en', { maximumFractionDigits: 1 })
    const problem =
      this.#blocks.size > MAX_BLOCKS
        ? `the node keeps ${MAX_BLOCKS} blocks at most`
        : `the node's files would pass their quota of ${mb(this.quotaBytes)} MB`
    throw new Refusal('OVER_QUOTA', `${problem}; unpin some, or raise --files-quota-mb`)
  }

  /** The caller has checked the name, and holds the block or leases it. */
  async write(name: string, bytes: Bytes): Promise<void> {
    if (this.bytesOf(name) > 0) return void (await this.#recordOf(name).change)
    this.#refuseUnlessFits(onDisk(bytes.length))
    this.#resize(this.#recordOf(name), onDisk(bytes.length))
    noteBulk(bytes)
    const draft = join(draftsIn(this.#dataDir), name)
    await this.#change(name, async (path) => {
      try {
        for (const folder of [dirname(draft), dirname(path)]) {
          if (!this.#unsynced.has(folder)) await mkdir(folder, { recursive: true })
          this.#unsynced.add(folder)
        }
        await keepReserve(dirname(draft), bytes.length)
        await writeFile(draft, bytes, { flush: true })
        await rename(draft, path)
        this.#unsynced.add(dirname(path))
      } catch (error) {
        this.#resize(this.#recordOf(name), 0)
        this.#unsynced.delete(dirname(draft))
        await rm(draft, { force: true })
        if (['ENOSPC', 'EDQUOT'].includes(String(codeOf(error)))) throw diskFull()
        throw explainFileError(error, `write a block in ${blocksIn(this.#dataDir)}`)
      }
    })
  }

  /** Once this settles, a power cut loses no block that has been written. */
  async sync(): Promise<void> {
    const folders = this.#unsynced.size > 0 ? [...this.#unsynced, blocksIn(this.#dataDir), this.#dataDir] : []
    this.#unsynced.clear()
    // Windows cannot open a folder, and has no need to.
    for (const folder of process.platform === 'win32' ? [] : folders) {
      const handle = await open(folder)
      await handle.sync().finally(() => handle.close())
    }
  }

  lease(name: string): void {
    const block = this.#blocks.get(name)
    if (block) block.leasedUntilMs = steadyMs() + LEASE_MS
  }

  /** A pin takes over from a lease, so that unpinning frees the disk at once. */
  endLease(name: string): void {
    this.#recordOf(name).leasedUntilMs = 0
  }

  hold(name: string): void {
    this.#recordOf(name).holds++
    this.endLease(name)
  }

  async release(names: Iterable<string>): Promise<void> {
    for (const name of names) {
      const block = this.#recordOf(name)
      if (--block.holds === 0 && block.leasedUntilMs <= steadyMs()) await this.#remove(name)
    }
  }

  /** Removes the blocks that no pin holds, and whose lease ends by then. False if there are none. */
  async sweep(untilMs = steadyMs()): Promise<boolean> {
    let hasRemoved = false
    for (const [name, { bytes, holds, leasedUntilMs }] of this.#blocks) {
      if (bytes === 0 || holds > 0 || leasedUntilMs > untilMs) continue
      await this.#remove(name)
      hasRemoved = true
    }
    return hasRemoved
  }
}

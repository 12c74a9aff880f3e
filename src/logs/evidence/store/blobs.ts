// Evidence bytes, as files named by their BLAKE3 hash. Any of them may be absent.

import { createReadStream, existsSync } from 'node:fs'
import { mkdir, readdir, rename, rm, writeFile } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { blake3 } from '@noble/hashes/blake3.js'
import { type Bytes, randomBytes, toHex } from '../../../core/bytes.ts'
import { Refusal } from '../../../core/refusal.ts'
import { explainFileError } from '../../../files/text-file.ts'
import type { Hex } from '../../../runtime/shapes.ts'

const CHUNK_BYTES = 2 ** 19

export type Content = Iterable<Bytes> | AsyncIterable<Bytes>

export async function digestOf(content: Content): Promise<{ hash: Hex; size: number }> {
  const hash = blake3.create()
  let size = 0
  for await (const chunk of content) {
    hash.update(chunk)
    size += chunk.length
  }
  return { hash: toHex(hash.digest()), size }
}

export const chunksOf = (path: string): AsyncIterable<Bytes> =>
  createReadStream(path, { highWaterMark: CHUNK_BYTES })

export class Blobs {
  readonly #dir: string
  readonly #drafts: string

  private constructor(dir: string) {
    this.#dir = dir
    this.#drafts = join(dir, 'drafts')
  }

  /** Removes the half-written files that a crash left, since forgetting their evidence would never find them. */
  static async open(dir: string): Promise<Blobs> {
    const blobs = new Blobs(dir)
    await rm(blobs.#drafts, { recursive: true, force: true })
    await mkdir(blobs.#drafts, { recursive: true })
    return blobs
  }

  #path(hash: Hex): string {
    return join(this.#dir, hash.slice(0, 2), hash)
  }

  has(hash: Hex): boolean {
    return existsSync(this.#path(hash))
  }

  /** Keeps the content if it has this hash, and refuses it if not. */
  async put(hash: Hex, content: Content): Promise<void> {
    const [draft, path] = [join(this.#drafts, toHex(randomBytes(8))), this.#path(hash)]
    const digest = blake3.create()
    async function* hashed(): AsyncGenerator<Bytes> {
      for await (const chunk of content) {
        digest.update(chunk)
        yield chunk
      }
    }
    try {
      await writeFile(draft, hashed(), { mode: 0o600, flush: true })
      if (toHex(digest.digest()) !== hash)
        throw new Refusal('CONTENT_DIFFERS', `the content does not have the hash ${hash}`)
      await mkdir(dirname(path), { recursive: true })
      await rename(draft, path)
    } catch (error) {
      await rm(draft, { force: true })
      throw explainFileError(error, `write ${path}`)
    }
  }

  /** The bytes, not checked against their hash. */
  chunks(hash: Hex): AsyncIterable<Bytes> {
    return chunksOf(this.#path(hash))
  }

  async isSound(hash: Hex): Promise<boolean> {
    return (await digestOf(this.chunks(hash))).hash === hash
  }

  /** Null if the bytes are absent. They are checked first. */
  async read(hash: Hex): Promise<AsyncIterable<Bytes> | null> {
    if (!this.has(hash)) return null
    if (await this.isSound(hash)) return this.chunks(hash)
    throw new Refusal(
      'CONTENT_DIFFERS',
      `${this.#path(hash)} is damaged; run "joindag db repair", and then ingest or sync it again`,
    )
  }

  /** Moves each file that does not have its hash into `folder`. Its bytes then count as absent. */
  async setAsideUnsound(folder: string): Promise<void> {
    for (const hash of (await readdir(this.#dir, { recursive: true })).map((path) => basename(path))) {
      if (hash.length !== 64 || !this.has(hash) || (await this.isSound(hash))) continue
      await mkdir(folder, { recursive: true, mode: 0o700 })
      await rename(this.#path(hash), join(folder, hash))
    }
  }

  erase(hash: Hex): Promise<void> {
    return rm(this.#path(hash), { force: true })
  }
}

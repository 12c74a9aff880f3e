// Evidence bytes, by their BLAKE3 hash. Any of them may be absent. A file takes a block of the disk and a sync of its
// own, so small items share a store, and only the large ones are files.

import { createReadStream, existsSync } from 'node:fs'
import { mkdir, readdir, rename, rm, writeFile } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { blake3 } from '@noble/hashes/blake3.js'
import { type Bytes, concat, fromHex, randomBytes, toHex } from '../../../core/bytes.ts'
import { Refusal } from '../../../core/refusal.ts'
import { explainFileError } from '../../../files/text-file.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { Database, keyIn } from '../../../store/database.ts'
import { hasStore } from '../../../store/level/open.ts'

export const ITEMS_FORMAT = { kind: 'joindag-evidence-items', version: 2 }
export const ITEM_TABLE = 'b'

const CHUNK_BYTES = 2 ** 19
const MAX_SMALL_BYTES = 2 ** 14

const keyOf = (hash: Hex): Buffer => keyIn(ITEM_TABLE, fromHex(hash))
export const hashOf = (bytes: Bytes): Hex => toHex(blake3(bytes))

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

const differs = (hash: Hex): Refusal =>
  new Refusal('CONTENT_DIFFERS', `the content does not have the hash ${hash}`)

export class Blobs {
  readonly #dir: string
  readonly #drafts: string
  readonly #storePath: string
  /** It is made when it is first needed. */
  #store: Database | undefined
  #making: Promise<Database> | undefined

  private constructor(meshDir: string) {
    this.#dir = join(meshDir, 'blobs')
    this.#drafts = join(this.#dir, 'drafts')
    this.#storePath = join(meshDir, 'items')
  }

  /** Removes the half-written files that a crash left, since forgetting their evidence would never find them. */
  static async open(meshDir: string): Promise<Blobs> {
    const blobs = new Blobs(meshDir)
    await rm(blobs.#drafts, { recursive: true, force: true })
    await mkdir(blobs.#drafts, { recursive: true })
    if (hasStore(blobs.#storePath)) await blobs.#opened()
    return blobs
  }

  async #opened(): Promise<Database> {
    this.#making ??= Database.open(this.#storePath, ITEMS_FORMAT)
    this.#store = await this.#making
    return this.#store
  }

  #path(hash: Hex): string {
    return join(this.#dir, hash.slice(0, 2), hash)
  }

  has(hash: Hex): boolean {
    return this.#store?.get(keyOf(hash)) !== undefined || existsSync(this.#path(hash))
  }

  /** Keeps bytes whose hashes the caller has worked out. The small ones go in one write. */
  async putAll(items: readonly { hash: Hex; bytes: Bytes }[]): Promise<void> {
    const small = items.filter(({ bytes }) => bytes.length <= MAX_SMALL_BYTES)
    if (small.length > 0)
      await (await this.#opened()).write((batch) =>
        small.map(({ hash, bytes }) => batch.put(keyOf(hash), bytes)),
      )
    for (const { hash, bytes } of items)
      if (bytes.length > MAX_SMALL_BYTES) await this.#putFile(hash, [bytes])
  }

  /** Keeps the content if it has this hash, and refuses it if not. */
  async put(hash: Hex, size: number, content: Content): Promise<void> {
    if (size > MAX_SMALL_BYTES) return this.#putFile(hash, content)
    let bytes: Bytes = new Uint8Array()
    for await (const chunk of content) {
      bytes = concat(bytes, chunk)
      if (bytes.length > size) throw differs(hash)
    }
    if (hashOf(bytes) !== hash) throw differs(hash)
    await this.putAll([{ hash, bytes }])
  }

  async #putFile(hash: Hex, content: Content): Promise<void> {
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
      if (toHex(digest.digest()) !== hash) throw differs(hash)
      await mkdir(dirname(path), { recursive: true })
      await rename(draft, path)
    } catch (error) {
      await rm(draft, { force: true })
      throw explainFileError(error, `write ${path}`)
    }
  }

  /** The bytes, not checked against their hash. */
  async *chunks(hash: Hex): AsyncGenerator<Bytes> {
    const small = this.#store?.get(keyOf(hash))
    if (!small) yield* chunksOf(this.#path(hash))
    else if (small.length > 0) yield small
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
      if (hash.length !== 64 || !existsSync(this.#path(hash))) continue
      if ((await digestOf(chunksOf(this.#path(hash)))).hash === hash) continue
      await mkdir(folder, { recursive: true, mode: 0o700 })
      await rename(this.#path(hash), join(folder, hash))
    }
  }

  /** The store is scrubbed whether or not it has them, since a crash may have come between deleting and scrubbing. */
  async erase(hashes: readonly Hex[]): Promise<void> {
    for (const hash of hashes) await rm(this.#path(hash), { force: true })
    const keys = hashes.toSorted().map(keyOf)
    if (!this.#store || keys.length === 0) return
    await this.#store.write((batch) => keys.map(batch.delete))
    await this.#store.scrub(keys[0]!, keys.at(-1)!)
  }

  async close(): Promise<void> {
    await this.#store?.close()
  }
}

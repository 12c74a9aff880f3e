// The blocks on disk: a file for each, named by its SHA-256, in one of 256 folders.
import { existsSync } from 'node:fs'
import { cp, mkdir, readdir, readFile, rename } from 'node:fs/promises'
import { join } from 'node:path'
import { toHex } from '../core/bytes.ts'
import { sha256 } from '../core/hash.ts'
import { codeOf, damaged } from '../core/refusal.ts'
import type { Kept } from '../service/stores.ts'

export const blocksIn = (dataDir: string): string => join(dataDir, 'blocks')
export const draftsIn = (dataDir: string): string => join(blocksIn(dataDir), 'drafts')
export const blockPath = (dataDir: string, name: string): string =>
  join(blocksIn(dataDir), name.slice(0, 2), name)

export async function* blockNames(dataDir: string): AsyncGenerator<string> {
  const folders = existsSync(blocksIn(dataDir)) ? await readdir(blocksIn(dataDir)) : []
  for (const folder of folders.filter((name) => /^[0-9a-f]{2}$/.test(name))) {
    const names = await readdir(join(blocksIn(dataDir), folder))
    yield* names.filter((name) => /^[0-9a-f]{64}$/.test(name) && name.startsWith(folder))
  }
}

async function* unsoundIn(dataDir: string): AsyncGenerator<string> {
  for await (const name of blockNames(dataDir))
    if (toHex(sha256(await readFile(blockPath(dataDir, name)))) !== name) yield name
}

/** What `joindag db` does with them. A block that is missing is no damage to it: a running node fetches that again. */
export const BLOCK_UPKEEP: NonNullable<Kept['files']> = {
  async check(dataDir) {
    for await (const name of unsoundIn(dataDir))
      throw damaged(`${blockPath(dataDir, name)} does not match its hash`)
  },
  async copy(dataDir, target) {
    for await (const name of blockNames(dataDir))
      await cp(blockPath(dataDir, name), blockPath(target, name), { dereference: true }).catch((error) => {
        if (codeOf(error) !== 'ENOENT') throw error // The running node has just unpinned it.
      })
  },
  async repair(dataDir, aside) {
    for await (const name of unsoundIn(dataDir)) {
      await mkdir(blocksIn(aside), { recursive: true, mode: 0o700 })
      await rename(blockPath(dataDir, name), join(blocksIn(aside), name))
    }
  },
}

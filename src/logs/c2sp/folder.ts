// A copy of a tiled log in a folder, which any static host can serve.
import { existsSync } from 'node:fs'
import { readFile, rm, stat } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { type Bytes, equal, utf8 } from '../../core/bytes.ts'
import { codeOf, orNull, Refusal } from '../../core/refusal.ts'
import { syncFolder } from '../../files/secret-file.ts'
import { explainFileError, replaceFile } from '../../files/text-file.ts'
import { followLog, ownPolicy, readLogFile } from './client/follow.ts'
import type { LogFiles } from './client/http.ts'
import { type LogCheckpoint, readCheckpoint } from './rules/checkpoint.ts'
import { formatKey } from './rules/keys.ts'
import { logKeyOf, type Policy } from './rules/policy.ts'
import { encodeBundle, MAX_BUNDLE_BYTES, TILE_WIDTH, type Tile, tileAt, tilePath } from './rules/tiles.ts'

export function filesIn(folder: string): LogFiles {
  return async (path, maxBytes) => {
    const file = join(folder, path.split('?')[0]!)
    try {
      // One byte too many is all that a reader needs to refuse it.
      return (await stat(file)).size > maxBytes ? new Uint8Array(maxBytes + 1) : await readFile(file)
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return null
      throw explainFileError(error, `read ${file}`)
    }
  }
}

/** The checkpoint that the copy has reached, and the key that it was made under. */
async function copiedSoFar(folder: string): Promise<[LogCheckpoint | null, Policy | null]> {
  const copy = filesIn(folder)
  try {
    const checkpoint = await orNull('NO_TILES', readLogFile(copy, 'checkpoint', readCheckpoint))
    const policy = await orNull('NO_TILES', ownPolicy(copy))
    // Otherwise a damaged file would pass for proof that the log has rewritten its history.
    if (checkpoint && policy) logKeyOf(checkpoint, policy)
    return [checkpoint, policy]
  } catch (error) {
    if (!['NOT_A_LOG', 'UNKNOWN_LOG', 'BAD_SIGNATURE'].includes(codeOf(error) as string)) throw error
    const problem = `"checkpoint" and "vkey" in ${folder} are damaged, or are no log's`
    throw new Refusal('BAD_COPY', `${problem}; remove both to copy the log afresh, or give another folder`)
  }
}

/**
 * Brings the copy up to the log's checkpoint, and fetches any tile that it has lost. Only verified tiles are written,
 * each whole, and the checkpoint last. So the copy can be served throughout, and a crash leaves it valid.
 */
export async function copyLog(
  files: LogFiles,
  folder: string,
  given: Policy | undefined,
): Promise<{ checkpoint: LogCheckpoint; added: number }> {
  const [before, pinned] = await copiedSoFar(folder)
  const policy = given ?? pinned ?? (await ownPolicy(files))
  const { checkpoint, tiles } = await followLog(files, policy, before ?? undefined)
  const [size, had] = [checkpoint.size, before?.size ?? 0]
  const superseded: string[] = []
  const changedFolders = new Set<string>()

  function isWanted(level: Tile['level'], index: number): boolean {
    const tile = tileAt(size, level, index)
    return tileAt(had, level, index).width < tile.width || !existsSync(join(folder, tilePath(tile)))
  }
  async function put(path: string, bytes: Bytes): Promise<void> {
    const held = await filesIn(folder)(path, MAX_BUNDLE_BYTES)
    if (held && equal(held, bytes)) return
    await replaceFile(join(folder, path), bytes)
    for (let above = path; above !== '.'; changedFolders.add(above)) above = dirname(above)
  }
  async function putTile(level: Tile['level'], index: number, bytes: Bytes): Promise<void> {
    const tile = tileAt(size, level, index)
    await put(tilePath(tile), bytes)
    const partials = join(folder, `${tilePath(tile)}.p`)
    if (tile.width === TILE_WIDTH && existsSync(partials)) superseded.push(partials)
  }

  for await (const [index, entries] of tiles.bundles(
    0,
    (each) => isWanted('entries', each) || isWanted(0, each),
  )) {
    await putTile('entries', index, encodeBundle(entries))
    await putTile(0, index, await tiles.hashes(0, index))
  }
  for (let level = 1; tileAt(size, level, 0).width > 0; level++)
    for (let index = 0; tileAt(size, level, index).width > 0; index++)
      if (isWanted(level, index)) await putTile(level, index, await tiles.hashes(level, index))
  // Another run may have overtaken this one.
  const [meanwhile] = await copiedSoFar(folder)
  if (meanwhile && meanwhile.size > size) return { checkpoint: meanwhile, added: meanwhile.size - had }
  for (const path of changedFolders) syncFolder(join(folder, path))
  await put('vkey', utf8(`${formatKey(logKeyOf(checkpoint, policy))}\n`))
  await put('checkpoint', utf8(checkpoint.note))
  for (const partials of superseded) await rm(partials, { recursive: true, force: true })
  return { checkpoint, added: size - had }
}

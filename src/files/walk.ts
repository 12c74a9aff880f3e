import { readdir, stat } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { explainFileError } from './text-file.ts'

type Found = { path: string; isNamed?: true; problem?: unknown }

async function* walk(path: string, skip: string | undefined): AsyncGenerator<Found> {
  try {
    if (skip && resolve(path) === resolve(skip)) return
    const entries = await readdir(path, { withFileTypes: true })
    for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
      const inner = join(path, entry.name)
      if (entry.name.startsWith('.')) continue
      if (entry.isDirectory()) yield* walk(inner, skip)
      else if (entry.isFile() || (await stat(inner).catch(() => null))?.isFile()) yield { path: inner }
    }
  } catch (error) {
    yield { path, problem: explainFileError(error, `read ${path}`) }
  }
}

/**
 * The files that are named, and those under the folders, in order. Hidden ones and links to folders are passed over.
 * A path that is named must exist; a folder below one that cannot be read is given with its problem.
 */
export async function* filesUnder(paths: readonly string[], skip?: string): AsyncGenerator<Found> {
  const isFolder = (path: string): Promise<boolean> =>
    stat(path).then(
      (found) => found.isDirectory(),
      (error) => Promise.reject(explainFileError(error, `read ${path}`)),
    )
  const folders = await Promise.all(paths.map(isFolder))
  for (const [i, path] of paths.entries())
    yield* folders[i] ? walk(path, skip) : [{ path, isNamed: true as const }]
}

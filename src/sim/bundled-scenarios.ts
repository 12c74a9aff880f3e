import { readdirSync, statSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { Refusal } from '../core/refusal.ts'

const FOLDER = fileURLToPath(new URL('../../simulations/scenarios/', import.meta.url))

export interface ScenarioPlace {
  path: string
  /** The folder that the paths of its plug-ins start from. */
  plugInDir: string
}

export function bundledScenarios(): string[] {
  return readdirSync(FOLDER)
    .flatMap((file) => /^(.+)\.yaml$/.exec(file)?.[1] ?? [])
    .sort()
}

/** `given` is a path, `-` for standard input, or the name of a scenario that comes with the package. */
export function findScenario(given: string): ScenarioPlace {
  // A folder does not hide a bundled scenario, since `sim run quick --out quick` makes one.
  const isPath =
    /^-$|[\\/.]/.test(given) || statSync(given, { throwIfNoEntry: false })?.isDirectory() === false
  if (isPath) return { path: given, plugInDir: dirname(given) }
  const names = bundledScenarios()
  // A bundled scenario names no plug-in, so any that it gets came from `--set`, and is the user's own file.
  if (names.includes(given)) return { path: join(FOLDER, `${given}.yaml`), plugInDir: '.' }
  throw new Refusal(
    'FILE_MISSING',
    `"${given}" is neither a file nor a bundled scenario; the bundled ones are ${names.join(', ')}`,
  )
}

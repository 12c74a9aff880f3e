// The released program, built from this repository's own history, for tests and benchmarks to compare with.
import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, rmSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const COMMIT = 'e123d59'
const ROOT = fileURLToPath(new URL('..', import.meta.url))

/** False in a shallow clone, or a copy with no history. */
export const hasRelease =
  spawnSync('git', ['cat-file', '-e', `${COMMIT}^{commit}`], { cwd: ROOT }).status === 0

/** The path of its `main.js`. It is built once, and uses today's packages. */
export function releasedMain() {
  const folder = join(ROOT, 'node_modules/.cache', `joindag-${COMMIT}`)
  if (!existsSync(join(folder, 'dist/.built'))) {
    rmSync(folder, { recursive: true, force: true })
    mkdirSync(folder, { recursive: true })
    const paths = ['src', 'scripts', 'package.json', 'tsconfig.json']
    const input = execFileSync('git', ['archive', COMMIT, ...paths], { cwd: ROOT, maxBuffer: 2 ** 26 })
    execFileSync('tar', ['-x'], { cwd: folder, input })
    symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'))
    execFileSync(process.execPath, ['scripts/build.js'], { cwd: folder })
  }
  return join(folder, 'dist/cli/main.js')
}

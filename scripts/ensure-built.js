// Installs the packages in the folders named, and builds, but only what is missing or stale. So `npm start` works in
// a fresh clone, and `npx joindag`, which runs `prepare`, does not rebuild under a running node.
import { spawnSync } from 'node:child_process'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

const changedMs = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0
const filesUnder = (folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name))

function run(command, cwd) {
  const { status } = spawnSync(command, { cwd, shell: true, stdio: ['ignore', 2, 2] })
  if (status !== 0) process.exit(status ?? 1)
}

for (const folder of process.argv.slice(2)) {
  if (
    changedMs(join(folder, 'node_modules/.package-lock.json')) >= changedMs(join(folder, 'package-lock.json'))
  )
    continue
  console.error('Installing dependencies…')
  run('npm ci --include=dev --loglevel=error', folder)
}

const native = filesUnder('native').filter((path) => !path.endsWith('.node'))
const sources = ['tsconfig.json', 'src', ...filesUnder('src'), ...filesUnder('scripts'), ...native]
if (changedMs('dist/.built') < Math.max(...sources.map(changedMs))) {
  console.error('Building…')
  run('node scripts/build.js')
}

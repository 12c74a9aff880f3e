// Installs the packages in the folders named, and builds, but only what is missing or stale. So `npm start` works in
// a fresh clone, and `npx joindag`, which runs `prepare`, does not rebuild under a running node.
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { refill, takeBackGlobalFolder } from './global-install.js'
import { NPM_CI, step } from './step.js'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

const changedMs = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0
const filesUnder = (folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name))

const globalFolder = takeBackGlobalFolder()
// A global install of a checkout installs none of the tools that the build needs.
const lacksTools = process.env.npm_config_global === 'true' && changedMs('node_modules/esbuild') === 0
for (const folder of lacksTools || globalFolder ? ['.'] : process.argv.slice(2)) {
  if (
    changedMs(join(folder, 'node_modules/.package-lock.json')) < changedMs(join(folder, 'package-lock.json'))
  )
    await step('Installing dependencies', `${NPM_CI} --include=dev`, folder, { JOINDAG_BUILDS_LATER: '1' })
}

const native = filesUnder('native').filter((path) => !path.endsWith('.node'))
const sources = ['tsconfig.json', 'src', ...filesUnder('src'), ...filesUnder('scripts'), ...native]
// The install above runs this script too, as `prepare`.
if (!process.env.JOINDAG_BUILDS_LATER && changedMs('dist/.built') < Math.max(...sources.map(changedMs)))
  await step('Building', 'node scripts/build.js')
if (globalFolder) await refill(globalFolder)

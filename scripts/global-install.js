// To install from a git URL, npm clones the repository and runs `npm install` there. Under `--global`, that inner
// install inherits the flag. So it links the temporary clone in place of the folder that the outer install is filling,
// and the dependencies that were already unpacked there are lost. These two functions undo that.
import { copyFileSync, lstatSync, mkdirSync, realpathSync, rmSync, unlinkSync } from 'node:fs'
import { join } from 'node:path'
import { NPM_CI, step } from './step.js'

/** Makes the package's global folder a folder again, and returns it. Undefined in any other kind of install. */
export function takeBackGlobalFolder() {
  const { _PACOTE_NO_PREPARE_: isGitInstall, npm_config_global_prefix: prefix } = process.env
  if (!isGitInstall || !prefix) return undefined
  const folder = join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules/joindag')
  if (
    !lstatSync(folder, { throwIfNoEntry: false })?.isSymbolicLink() ||
    realpathSync(folder) !== realpathSync('.')
  )
    return undefined
  unlinkSync(folder)
  mkdirSync(folder, { recursive: true })
  return folder
}

/** Gives it its dependencies. The outer install then unpacks the package there, and runs their install scripts. */
export async function refill(folder) {
  const files = ['package.json', 'package-lock.json']
  for (const name of files) copyFileSync(name, join(folder, name))
  await step(
    'Installing dependencies globally',
    `${NPM_CI} --omit=dev --include=prod --ignore-scripts`,
    folder,
  )
  rmSync(join(folder, 'package-lock.json'))
}

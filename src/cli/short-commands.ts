import type { Script } from 'node:vm'

/**
 * The build joins the program, these commands and all that they import into one file, since Node would spend most of
 * their time on finding and reading some 200 modules. They need no package but commander, zod/mini and noble; a command
 * that needs more would slow them all, and does not belong here.
 */
export const SHORT_COMMANDS: readonly string[] = [
  'anchor',
  'diffusion',
  'follow',
  'fork',
  'get',
  'history',
  'key',
  'latest',
  'outbox',
  'peers',
  'put',
  'status',
  'watch',
]

const { readFileSync, existsSync } = process.getBuiltinModule('node:fs')

export const BUNDLE = new URL('short-program.js', import.meta.url)
/** V8's bytecode for the bundle, which the build saves. Under another Node the bundle is compiled as usual. */
export const BYTECODE = new URL(`short-program.${process.version}-${process.arch}.cache`, import.meta.url)

/** The bundle is one function, which takes `require` and returns the program's exports. */
export function compileBundle(): Script {
  const { Script } = process.getBuiltinModule('node:vm')
  const cachedData = existsSync(BYTECODE) ? readFileSync(BYTECODE) : undefined
  return new Script(readFileSync(BUNDLE, 'utf8'), { filename: BUNDLE.href, cachedData })
}

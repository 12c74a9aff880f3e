// Joins the short commands into one file. src/cli/short-commands.ts says why.
import { readFileSync } from 'node:fs'
import { basename, dirname, relative, sep } from 'node:path'
import { build } from 'esbuild'

/** CommonJS, because importing one of Node's own modules loads all that it would otherwise load on demand. */
const BUNDLE = 'dist/cli/short-program.cjs'

export async function bundleCommands() {
  const { SHORT_COMMANDS } = await import('../dist/cli/short-commands.js')
  const shortOnly = {
    name: 'short-only',
    setup({ onResolve, onLoad }) {
      onResolve({ filter: /^\.\// }, ({ path, importer, kind }) => {
        const isCommand = basename(importer) === 'command-table.js' && kind === 'dynamic-import'
        return isCommand && !SHORT_COMMANDS.includes(basename(path, '.js')) ? { path, external: true } : null
      })
      // Each module still finds its workers and native code from where it was.
      onLoad({ filter: /\.js$/ }, ({ path }) => {
        const from = JSON.stringify(relative(dirname(BUNDLE), path).replaceAll(sep, '/'))
        const place = `new URL(${from}, require('node:url').pathToFileURL(__filename)).href`
        return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', place) }
      })
    },
  }
  await build({
    entryPoints: ['dist/cli/program.js'],
    outfile: BUNDLE,
    bundle: true,
    platform: 'node',
    format: 'cjs',
    plugins: [shortOnly],
  })
}

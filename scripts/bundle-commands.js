// Joins the short commands into one file. src/cli/short-commands.ts says why.
import { readFileSync } from 'node:fs'
import { dirname, relative, resolve, sep } from 'node:path'
import { build } from 'esbuild'

const BUNDLE = 'dist/cli/short-commands.js'
/** main.js loads these too. A second copy would fail its `instanceof`, or hold clean-ups that it never runs. */
const SHARED = ['dist/core/refusal.js', 'dist/cli/exit.js']

const fromBundle = (path) => `./${relative(dirname(BUNDLE), path).replaceAll(sep, '/')}`

const keepPlaces = {
  name: 'keep-places',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^\./ }, ({ path, resolveDir }) => {
      const shared = SHARED.find((file) => resolve(file) === resolve(resolveDir, path))
      return shared && { path: fromBundle(shared), external: true }
    })
    // Each module still finds its workers and native code from where it was.
    onLoad({ filter: /\.js$/ }, ({ path }) => {
      const place = `new URL(${JSON.stringify(fromBundle(path))}, import.meta.url).href`
      return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', place) }
    })
  },
}

export function bundleCommands() {
  return build({
    entryPoints: [BUNDLE],
    outfile: BUNDLE,
    allowOverwrite: true,
    bundle: true,
    platform: 'node',
    format: 'esm',
    external: ['commander'],
    plugins: [keepPlaces],
  })
}

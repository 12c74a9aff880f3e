// Joins the short commands into one file. src/cli/short-commands.ts says why.
import { readFileSync, writeFileSync } from 'node:fs'
import { basename, dirname, relative, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { setFlagsFromString } from 'node:v8'
import { build } from 'esbuild'

export async function bundleCommands() {
  const { BUNDLE, BYTECODE, compileBundle, SHORT_COMMANDS } = await import('../dist/cli/short-commands.js')
  const outfile = fileURLToPath(BUNDLE)
  const placeOf = (path) =>
    `new URL(${JSON.stringify(relative(dirname(outfile), path).replaceAll(sep, '/'))}, BUNDLE_URL).href`
  const shortOnly = {
    name: 'short-only',
    setup({ onResolve, onLoad }) {
      onResolve({ filter: /^\.\// }, ({ path, importer, kind }) => {
        const isCommand = basename(importer) === 'command-table.js' && kind === 'dynamic-import'
        return isCommand && !SHORT_COMMANDS.includes(basename(path, '.js')) ? { path, external: true } : null
      })
      // The WebAssembly kernel would be nearly half of the bundle, and is not needed where there is a native one.
      onLoad({ filter: /kernel\.generated\.js$/ }, ({ path }) => ({
        contents: readFileSync(path, 'utf8').replace(
          /'[\w+/=]{1000,}'/,
          `/'([\\w+/=]{1000,})'/.exec(require('node:fs').readFileSync(new URL(${placeOf(path)}), 'latin1'))[1]`,
        ),
      }))
      // Each module still finds its workers and native code from where it was.
      onLoad({ filter: /\.js$/ }, ({ path }) => ({
        contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', placeOf(path)),
      }))
    },
  }
  await build({
    entryPoints: ['dist/cli/program.js'],
    outfile,
    bundle: true,
    platform: 'node',
    format: 'iife',
    globalName: 'program',
    banner: { js: '(function (require, BUNDLE_URL) {"use strict";' },
    footer: { js: 'return program })' },
    minifyWhitespace: true,
    lineLimit: 200,
    plugins: [shortOnly],
  })
  // Every function is compiled now, and not at its first call. The flag is put back, since bytecode is good only under the flags that it was saved with.
  setFlagsFromString('--no-lazy')
  const script = compileBundle()
  setFlagsFromString('--lazy')
  writeFileSync(BYTECODE, script.createCachedData())
}

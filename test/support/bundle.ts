// The tests start the program some 250 times, and Node spends most of each start on finding and reading its
// modules. So they start a bundle of the build. The README, the package and the soak run the build itself.
import { readFileSync, rmSync } from 'node:fs'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { build } from 'esbuild'

export const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))
const outdir = fileURLToPath(new URL('../../node_modules/.cache/joindag/', import.meta.url))
export const BUNDLED_MAIN = `${outdir}main.mjs`

/** Each module still finds its workers, pages and native code from where it was. */
const keepPlace = {
  name: 'keep-place',
  setup: ({ onLoad }) =>
    onLoad({ filter: /\.m?js$/ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', JSON.stringify(pathToFileURL(path))),
    })),
}

export async function setup() {
  rmSync(outdir, { recursive: true, force: true })
  await build({
    entryPoints: [MAIN],
    outdir,
    outExtension: { '.js': '.mjs' },
    bundle: true,
    splitting: true,
    platform: 'node',
    format: 'esm',
    minifyWhitespace: true,
    external: ['classic-level'],
    banner: { js: "const require = process.getBuiltinModule('module').createRequire(import.meta.url);" },
    plugins: [keepPlace],
  })
}

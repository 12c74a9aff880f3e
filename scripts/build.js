// Compiles src/ into dist/, and the native kernel if it can.
import { execFileSync } from 'node:child_process'
import { chmodSync, rmSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'
import { bundleCommands } from './bundle-commands.js'
import { writeKernel } from './kernel/assemble.js'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

await import('../native/install.js')
rmSync('dist', { recursive: true, force: true })
await writeKernel('src/core/crypto/kernel.generated.ts')
try {
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: ['ignore', 2, 2] })
} catch {
  process.exit(1) // The compiler has printed why.
}
// The explorer runs in a browser, as two bundles beside its page.
rmSync('dist/explorer', { recursive: true })
buildSync({
  entryPoints: ['page.ts', 'worker.ts', 'style.css', 'index.html'].map((file) => `src/explorer/${file}`),
  outdir: 'dist/explorer',
  loader: { '.html': 'copy' },
  bundle: true,
  conditions: ['joindag-kernel'],
  minify: true,
  format: 'esm',
  target: 'es2023',
})
// The example page's copy of the library. It is no module, since a page that is opened as a file may load none.
buildSync({
  stdin: {
    contents: "export * from 'joindag'\nexport * from 'joindag/light'\nexport * from 'joindag/files'",
    resolveDir: '.',
  },
  outfile: 'examples/web/joindag.js',
  bundle: true,
  minify: true,
  globalName: 'joindag',
  target: 'es2023',
})
await bundleCommands()
chmodSync('dist/cli/main.js', 0o755)
writeFileSync('dist/.built', '')

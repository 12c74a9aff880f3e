// Compiles src/ into dist/.
import { execFileSync } from 'node:child_process'
import { chmodSync, rmSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

rmSync('dist', { recursive: true, force: true })
try {
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: ['ignore', 2, 2] })
} catch {
  process.exit(1) // The compiler has printed why.
}
chmodSync('dist/cli/main.js', 0o755)
writeFileSync('dist/.built', '')

// Builds kernel.node when the package is installed. It is optional, so a failure here fails no install.
import { renameSync, rmSync } from 'node:fs'
import { compile, FOLDER, moduleArgs } from './compile.js'

// A running node keeps the file that it loaded, so the new one takes its place only when it is whole.
const [draft, built] = [`${FOLDER}kernel.${process.pid}.node`, `${FOLDER}kernel.node`]
try {
  const problem = compile(draft, await moduleArgs())
  if (problem !== null) throw new Error(problem)
  renameSync(draft, built)
} catch (error) {
  console.error(`joindag will hash with WebAssembly, since its native kernel did not build: ${error.message}`)
  console.error(
    'On x86-64 and ARM64, install a C compiler for several times the speed, and run "npm rebuild joindag".',
  )
  for (const path of [draft, built]) rmSync(path, { force: true })
}

#!/usr/bin/env node
import { SHORT_COMMANDS } from './short-commands.ts'

const { createRequire } = process.getBuiltinModule('node:module')
const { run }: typeof import('./program.ts') = SHORT_COMMANDS.includes(process.argv[2] ?? '')
  ? createRequire(import.meta.url)('./short-program.cjs')
  : await import('./program.ts')
await run()

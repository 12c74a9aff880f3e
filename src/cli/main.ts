#!/usr/bin/env node
import { BUNDLE, compileBundle, SHORT_COMMANDS } from './short-commands.ts'

const { createRequire } = process.getBuiltinModule('node:module')
const { run }: typeof import('./program.ts') = SHORT_COMMANDS.includes(process.argv[2] ?? '')
  ? compileBundle().runInThisContext()(createRequire(BUNDLE), BUNDLE)
  : await import('./program.ts')
await run()

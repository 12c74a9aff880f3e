import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { MAIN } from '../support/bundle.ts'
import { joindag, json, nodeProcess } from '../support/processes.ts'
import { scratchDir } from '../support/scratch.ts'

test('the short commands load no package', () => {
  const bundle = readFileSync(join(MAIN, '../short-program.js'), 'utf8')
  const required = [...bundle.matchAll(/require\("([^"]+)"\)/g)].map(([, name]) => name)
  expect(new Set(required.map((name) => name.split(':')[0]))).toEqual(new Set(['node']))
})

test('from the build itself, and with no fetch, they mine on threads, read, and refuse in one line', async () => {
  const { dataDir } = await nodeProcess(scratchDir())
  const options = {
    main: MAIN,
    cwd: scratchDir(),
    env: { NODE_OPTIONS: '--import data:text/javascript,delete(globalThis.fetch)' },
  }
  const chat = ['log', 'demo', 'chat']
  await json(['put', ...chat, 'hello', '--data-dir', dataDir], options)
  const read = await joindag(['get', ...chat, '--data-dir', dataDir], options)
  expect([read.stdout, read.stderr]).toEqual([expect.stringContaining('hello'), ''])
  const { code, stderr } = await joindag(['get', 'log', '--data-dir', dataDir], options)
  expect([code, stderr]).toEqual([2, expect.stringMatching(/^joindag: a key of this tag is typed as: .*\n$/)])
})

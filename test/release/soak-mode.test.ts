import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'

const PRINT_PLAN = `
  import { createVitest } from 'vitest/node'
  const vitest = await createVitest('test', { mode: 'soak', watch: false })
  console.log(vitest.projects.map(({ name, config }) => name + '=' + config.env.JOINDAG_SOAK).join(' '))
  for (const { moduleId } of await vitest.globTestSpecifications()) console.log(moduleId)
  await vitest.close()`

// A project that missed it would pass the soak run on the short forms.
test('the soak mode reaches every project, and runs only the files that have a long form', async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', PRINT_PLAN], {
    cwd: fileURLToPath(new URL('../..', import.meta.url)),
    env: { PATH: process.env.PATH },
  })
  const [switches, ...files] = stdout.trim().split('\n')
  expect(switches).toBe('network=1 rest=1 busy=1')
  const names = files.map((path) => path.replace(/.*\/test\/|\.test\.ts$/g, ''))
  expect(names).toEqual(expect.arrayContaining(['network/crash', 'sim/adversaries', 'sim/clocks']))
  expect(names).not.toContain('store/malformed')
})

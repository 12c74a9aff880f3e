import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'

const PRINT_SWITCHES = `
  import { createVitest } from 'vitest/node'
  const vitest = await createVitest('test', { mode: 'soak', watch: false })
  console.log(vitest.projects.map(({ name, config }) => name + '=' + config.env.JOINDAG_SOAK).join(' '))
  await vitest.close()`

// A project that missed it would pass the soak run on the short forms.
test('the soak mode reaches every project', async () => {
  const { stdout } = await promisify(execFile)(
    process.execPath,
    ['--input-type=module', '-e', PRINT_SWITCHES],
    {
      cwd: fileURLToPath(new URL('../..', import.meta.url)),
      env: { PATH: process.env.PATH },
    },
  )
  expect(stdout.trim()).toBe('network=1 rest=1 busy=1')
})

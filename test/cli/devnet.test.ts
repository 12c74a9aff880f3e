import { execSync } from 'node:child_process'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { MAIN } from '../support/bundle.ts'
import { joindag, json, launch, nodeProcess } from '../support/processes.ts'
import { scratchDir, until } from '../support/scratch.ts'

const epochsIn = (run) => [...run.stdout.matchAll(/^epoch (\d+) /gm)].map(([, epoch]) => Number(epoch))

test('a devnet prints a line an epoch and commands that work, stops on Ctrl-C, and keeps its state', async () => {
  const cwd = scratchDir()
  const start = async () => {
    const run = launch(['devnet', '--epoch-ms', 400, '--api', '0'], { cwd, main: MAIN })
    await until(() => epochsIn(run).length > 0)
    const [put, get] = ['put', 'get'].map(
      (word) => new RegExp(`^ {2}(node .* ${word} .*)$`, 'm').exec(run.stdout)[1],
    )
    return { run, put, get }
  }
  const paste = (line) =>
    execSync(line, { cwd, env: { ...process.env, XDG_CONFIG_HOME: cwd }, encoding: 'utf8', stdio: 'pipe' })

  const first = await start()
  expect(first.run.stdout.match(/peer \d +builder/g)).toHaveLength(2)
  expect(paste(first.put)).toContain('Included in epoch')
  expect(paste(first.get)).toContain('"hello, world"')
  expect(await first.run.end('SIGINT')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('Stopped.'),
  })
  const seen = epochsIn(first.run)
  expect([...new Set(seen)]).toEqual([...Array(seen.at(-1) + 1).keys()])

  const second = await start()
  expect(epochsIn(second.run)[0]).toBeGreaterThanOrEqual(seen.at(-1))
  expect(paste(second.get)).toContain('"hello, world"')
})

test('with no network file a node builds alone, goes on where it stopped, and can be joined', async () => {
  const dataDir = scratchDir()
  const first = await nodeProcess(dataDir)
  const { epoch } = await json(['put', 'obj', 'a', 'b', '--data-dir', dataDir])
  expect(await first.end('SIGTERM')).toMatchObject({ code: 0, stdout: '' })

  const again = await nodeProcess(dataDir)
  const { clock, open } = await again.client.status()
  expect(open.epoch - clock.epoch).toBeGreaterThanOrEqual(0)
  const joiner = await nodeProcess(scratchDir(), [
    '--network',
    join(dataDir, 'network.yaml'),
    '--peer',
    again.address,
  ])
  await until(async () => (await joiner.client.status()).head?.epoch >= epoch)
  expect((await json(['get', 'obj', 'a', '--api', joiner.url])).records).toHaveLength(1)
})

test('network init writes a file once, and rebase moves its clock', async () => {
  const options = { cwd: scratchDir() }
  expect(
    await json(['network', 'init', 'n.json', '--name', 'lab', '--epoch-ms', 250], options),
  ).toMatchObject({ name: 'lab', epoch: 0 })
  expect(await joindag(['network', 'init', 'n.json'], options)).toMatchObject({ code: 1 })
  expect(await json(['network', 'rebase', 'n.json', '--epoch', 40], options)).toMatchObject({
    name: 'lab',
    epoch: 40,
    epochMs: 250,
  })
})

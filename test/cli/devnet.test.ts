import { execSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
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

test('a bare devnet that fails to start leaves the notarised one able to certify', async () => {
  const cwd = scratchDir()
  const devnet = (...args) => launch(['devnet', '--peers', 1, '--epoch-ms', 100, ...args], { cwd })
  const first = devnet('--notaries', 1, '--api', '0')
  await until(() => first.stdout.split('certified epoch').length > 5)
  await first.end('SIGINT')

  const busy = createServer()
  await new Promise((resolve) => busy.listen(0, '127.0.0.1', resolve))
  const { stderr } = await devnet('--api', busy.address().port, '--enclave-api', '0').exited
  busy.close()
  expect(stderr).toMatch(/gives up the certificates.*PORT_IN_USE/s)

  const again = devnet('--notaries', 1, '--api', '0')
  await until(() => /certified epoch/.test(again.stdout) || /nothing is becoming final/.test(again.stderr))
  expect(again.stderr).not.toMatch(/nothing is becoming final/)
})

test('with notaries every kind of saved proof stands alone, and a bare devnet on the same folder is open', async () => {
  const cwd = scratchDir()
  const network = join(cwd, '.devnet/network.yaml')
  async function start(...more) {
    const run = launch(['devnet', '--epoch-ms', 1000, '--api', '0', '--json', ...more], { cwd })
    const { peers, enclaveApi } = JSON.parse(await until(() => /^.*\n/.exec(run.stdout)?.[0]))
    const env = { JOINDAG_API: peers[0].api, JOINDAG_ENCLAVE_API: enclaveApi }
    return { peers, ask: (...args) => json(args, { cwd, env }), stop: () => run.end('SIGINT') }
  }

  const { peers, ask, stop } = await start('--notaries', 4)
  expect(peers.map(({ notary }) => notary)).toEqual([true, true, true, true])
  const { enclave } = await ask('enclave', 'create', '--bundle-ms', 100)
  const { id } = await ask('enclave', 'post', enclave, 'message', 'hi')
  const card = fileURLToPath(new URL('../../examples/card.alignment.yaml', import.meta.url))
  await ask('attest', 'add', card, '--data-dir', '.devnet/peer-1')
  await ask('evidence', 'init', '--data-dir', 'me')
  await Promise.all([
    ask('put', 'log', 'demo', 'chat', 'hi', '--receipt', 'receipt'),
    ask(
      'put',
      'log',
      'demo',
      'chat',
      'ho',
      '--outbox',
      '--data-dir',
      '.devnet/peer-1',
      '--receipt',
      'outbox',
    ),
    ask('enclave', 'prove', enclave, id, '--proof', 'event'),
    ask('attest', 'get', 'agent-7', '--proof', 'attestation'),
    ask('evidence', 'anchor', '--data-dir', 'me', '--proof', 'evidence'),
  ])
  await ask('get', 'log', 'demo', 'chat', '--proof', 'value')
  await stop()
  for (const file of ['receipt', 'outbox', 'event', 'attestation', 'evidence', 'value']) {
    const check = (input) => joindag(['proof', 'check', '-', '--network', network], { input })
    const saved = readFileSync(join(cwd, file), 'utf8')
    expect([file, (await check(saved)).stdout]).toEqual([
      file,
      expect.stringContaining('certified that root'),
    ])
    expect((await check(saved.replace(/\\nheight (\d)/, '\\nheight 1$1'))).code).toBe(1)
  }

  for (const [more, version] of [
    [[], 1],
    [['--notaries', 2], 2],
  ]) {
    const again = await start(...more)
    expect(readFileSync(network, 'utf8')).toContain(`version: ${version}`)
    await again.ask('put', 'obj', 'a', 'b', '--wait', version === 2 ? 'final' : 'included')
    expect((await again.ask('get', 'log', 'demo', 'chat')).records).toHaveLength(2)
    await again.stop()
  }
})

test('with no network file a node builds alone, goes on where it stopped, and can be joined', async () => {
  const dataDir = scratchDir()
  const first = await nodeProcess(dataDir)
  const { epoch } = await json(['put', 'obj', 'a', 'b', '--data-dir', dataDir])
  expect(await first.end('SIGTERM')).toMatchObject({ code: 0, stdout: '' })

  const again = await nodeProcess(dataDir)
  expect((await again.client.status()).head.epoch).toBeGreaterThanOrEqual(epoch)
  await until(async () => (await again.client.status()).ready)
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

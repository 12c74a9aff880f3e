import { readdirSync } from 'node:fs'
import { Agent, get } from 'node:http'
import { connect as dial } from 'node:net'
import { expect, onTestFinished, test } from 'vitest'
import { readNetworkFile } from '../../src/files/network-file.ts'
import { logAt, statement } from '../support/attestations.ts'
import { logOp, TestChain } from '../support/chain.ts'
import { linkTo } from '../support/link.ts'
import {
  dirWith,
  epochsIn,
  HOUR_MS,
  headOf,
  loggedItems,
  metric,
  networkAt,
  testNode,
} from '../support/nodes.ts'
import { joindag, json, launch, networkFile, nodeProcess, steppedClock } from '../support/processes.ts'
import { scratchDir, until } from '../support/scratch.ts'

const DAY_MS = 86_400_000
const quiet = TestChain.quiet()
const problemOf = (node, code) =>
  until(async () => (await node.client.status()).problems.find((problem) => problem.code === code))
const readiness = async ({ url }) => (await (await fetch(`${url}/readyz`)).json()).error?.message ?? 'ready'

test('a builder that is cut off is not ready, says so to a writer, and settles nothing until it is back', async () => {
  const config = networkAt(12, 300)
  const other = await testNode(config, { chain: quiet, builder: true })
  const link = await linkTo(other.address)
  const node = await testNode(config, { chain: quiet, builder: true, peers: [link.address] })
  await node.client.addWrite({ id: 'before', ops: [logOp('before')] })
  await until(async () => (await node.client.write('before')).status === 'settled')
  link.cut()
  await problemOf(node, 'NO_PEERS')
  expect([await readiness(node), await metric(node.url, 'synced'), await metric(node.url, 'ready')]).toEqual([
    expect.stringContaining('no peer'),
    0,
    0,
  ])
  expect((await joindag(['status', '--api', node.url])).stdout).toMatch(/NOT READY +no peer is in reach/)

  const put = launch([
    'put',
    'log',
    'test',
    'chat',
    'alone',
    '--api',
    node.url,
    '--wait',
    'settled',
    '--json',
  ])
  await until(() => /until it is settled: no peer is in reach/.test(put.stderr))
  const { epoch } = headOf(node)
  await until(() => headOf(node).epoch > epoch + 5 && node.logged(/not ready: no peer/))
  expect([put.code, (await node.client.write('before')).status]).toEqual([undefined, 'settled'])
  link.mend()
  expect(JSON.parse((await put.exited).stdout).status).toBe('settled')
  await until(async () => (await readiness(node)) === 'ready')
})

test('a node names a missing builder, an old network file, and a chain that is ahead of its clock', async () => {
  const stale = networkAt(40, HOUR_MS)
  const holder = await testNode(stale, { dataDir: await dirWith(quiet, 28 * HOUR_MS) })
  const follower = await testNode(stale, {
    dataDir: await dirWith(quiet, 28 * HOUR_MS),
    peers: [holder.address],
  })
  expect((await problemOf(follower, 'NO_BUILDER')).message).toMatch(/28 epochs; start a node with --builder/)
  expect(await readiness(follower)).toContain('no builder')

  const old = await testNode(networkAt(10_000_000, 100), { builder: true })
  expect((await problemOf(old, 'OLD_NETWORK_FILE')).message).toContain('joindag network rebase')
  await old.stop()

  const ahead = await testNode(networkAt(2, HOUR_MS), { chain: quiet, builder: true })
  expect((await problemOf(ahead, 'AHEAD_OF_CLOCK')).message).toMatch(/10 hours ahead.*rebase FILE --epoch 12/)
  // Its epochs were stored in the past, so it is the file that is wrong, and they stay.
  expect([headOf(ahead).epoch, (await ahead.client.status()).synced]).toEqual([11, false])
})

test('a builder that started with a fast clock undoes its future epochs once that is corrected', async () => {
  const [config, clock] = [networkAt(12, 300), steppedClock(120_000)]
  const builder = await nodeProcess(
    await dirWith(quiet),
    ['--network', await networkFile(config), '--builder'],
    clock,
  )
  const follower = await testNode(config, { peers: [builder.address] })
  await builder.client.addWrite({ id: 'early', ops: [logOp('early')] })
  await until(async () => (await builder.client.write('early')).epoch > 400)
  await problemOf(builder, 'CLOCK_DIFFERS')
  clock.set(0)
  await follower.client.addWrite({ id: 'late', ops: [logOp('late')] })
  await until(() => loggedItems(epochsIn(follower.store)).length === 2)
  expect(builder.stderr).toContain('undid epochs that were taken while the clock was fast')
  await until(async () => (await builder.client.status()).problems.length === 0)
})

test.each([
  ['steps forward', 0, DAY_MS],
  ['steps back', 0, -DAY_MS],
  ['starts fast', DAY_MS, DAY_MS],
])(
  'when the clock %s for a while, the logs go on, and no signed time goes back',
  async (_, startMs, wrongMs) => {
    const [clock, dataDir] = [steppedClock(startMs), scratchDir()]
    const start = () =>
      nodeProcess(dataDir, ['--attest', '--enclave-api', '0', '--anchoring-ms', 'never'], clock)
    let node = await start()
    const cli = (...args) =>
      json(['enclave', ...args, '--node', node.enclaveApi], { cwd: dataDir, env: clock.env })
    const { enclave } = await cli('create', '--bundle-ms', 200)
    let version = 0
    async function write() {
      const { id } = await cli('post', enclave, 'message', 'text')
      await logAt(node).append(statement(++version))
      return id
    }
    await write()
    clock.set(wrongMs)
    await write()
    clock.set(0)
    await write()
    await node.end('SIGTERM')
    node = await start()
    const id = await write()

    // Its bundle closes, though its deadline may be a day away. And an audit accepts the log.
    await cli('prove', enclave, id)
    await cli('audit', enclave)
    const stamps = (await cli('query', enclave)).map(({ event }) => event.timestamp)
    const times = (await logAt(node).entries(1)).map(({ entry }) => Date.parse(entry.integrated_time))
    for (const signed of [stamps, times]) {
      expect(signed).toEqual(signed.toSorted((a, b) => a - b))
      expect(Math.abs(signed.at(-1) - Date.now() - startMs)).toBeLessThan(HOUR_MS)
    }
  },
)

test.each([
  ['a solo node', (dir) => ['run', '--data-dir', dir, '--api', '0'], /"started"/],
  [
    'a devnet',
    (dir) => ['devnet', '--data-dir', dir, '--peers', 2, '--epoch-ms', 300, '--api', '0'],
    /is running/,
  ],
])(
  "a follower joins %s by its network file alone, and goes on after that one's restart",
  async (_, argsFor, started) => {
    const dir = scratchDir()
    async function start() {
      const run = launch(argsFor(dir))
      await until(() => started.test(run.stdout + run.stderr))
      return run
    }
    const first = await start()
    const config = await readNetworkFile(`${dir}/network.yaml`)
    const follower = await testNode(config)
    await until(() => headOf(follower))
    await first.end('SIGTERM')
    await start()
    expect(await readNetworkFile(`${dir}/network.yaml`)).toEqual(config)
    await follower.client.addWrite({ id: 'after', ops: [logOp('after')] })
    await until(async () => (await follower.client.write('after')).status !== 'pending')
  },
)

test.skipIf(process.platform !== 'linux')(
  'clients and strangers cannot take the file handles that the stores need',
  async () => {
    const through = ['sh', '-c', 'ulimit -n 256 && exec "$@"', 'sh']
    const node = await nodeProcess(scratchDir(), ['--attest', '--enclave-api', '0', '--threads', 1], {
      through,
    })
    const ports = [new URL(node.url).port, new URL(node.enclaveApi).port, /tcp\/(\d+)/.exec(node.address)[1]]
    const sockets = ports.flatMap((port) =>
      Array.from({ length: 300 }, () =>
        dial(Number(port), '127.0.0.1')
          .on('error', () => {})
          .resume(),
      ),
    )
    await until(
      () =>
        sockets.every((socket) => !socket.connecting) &&
        sockets.filter((socket) => socket.destroyed).length > 700,
    )
    expect(readdirSync(`/proc/${node.child.pid}/fd`).length).toBeLessThan(200)
    for (const socket of sockets) socket.destroy()
    expect(node.stderr).toContain('ulimit -n')

    // Clients that only keep their connections open give way to a new one.
    const agent = new Agent({ keepAlive: true, maxFreeSockets: 300 })
    onTestFinished(() => agent.destroy())
    const ask = () =>
      new Promise((done) =>
        get(`${node.url}/healthz`, { agent }, (answer) => answer.resume().on('end', done)).on('error', done),
      )
    await Promise.all(Array.from({ length: 300 }, ask))
    await until(() =>
      logAt(node)
        .append(statement(1))
        .catch(() => false),
    )
  },
)

test('"status" gets through at once to a node whose connections are all held by idle clients', async () => {
  const through = ['sh', '-c', 'ulimit -n 256 && exec "$@"', 'sh']
  const node = await nodeProcess(scratchDir(), ['--enclave-api', '0', '--threads', 1], { through })
  const { api } = JSON.parse(/.*ulimit.*/.exec(node.stderr)[0])
  const agent = new Agent({ keepAlive: true })
  onTestFinished(() => agent.destroy())
  const ask = () =>
    new Promise((done) => get(`${node.url}/healthz`, { agent }, (answer) => answer.resume().on('end', done)))
  await Promise.all(Array.from({ length: api }, ask))
  const { code, stderr } = await joindag(['status', '--api', node.url])
  expect([code, stderr]).toEqual([0, ''])
})

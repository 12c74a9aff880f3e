import { expect, test } from 'vitest'
import { readNetworkFile } from '../../src/files/network-file.ts'
import { logOp, TestChain } from '../support/chain.ts'
import { linkTo } from '../support/link.ts'
import { dirWith, epochsIn, headOf, loggedItems, networkAt, testNode } from '../support/nodes.ts'
import { joindag, json, networkFile, nodeProcess, steppedClock } from '../support/processes.ts'
import { releasedMain } from '../support/released.ts'
import { scratchDir, until } from '../support/scratch.ts'

const [MINUTE_MS, DAY_MS] = [60_000, 86_400_000]
const quiet = TestChain.quiet()

const statusOf = async ({ client }, id) => (await client.write(id)).status
const problemOf = (node, code) =>
  until(async () => (await node.client.status()).problems.find((problem) => problem.code === code))
async function land(node, id) {
  await node.client.addWrite({ id, ops: [logOp(id)] })
  await until(async () => (await statusOf(node, id)) !== 'pending')
}
async function epochsPass({ client }, count) {
  const head = await until(async () => (await client.status()).head)
  await until(async () => (await client.status()).head.epoch >= head.epoch + count)
}

test('a follower goes on after its solo node restarts with a slow clock, which is corrected', async () => {
  const [dir, clock] = [scratchDir(), steppedClock()]
  const first = await nodeProcess(dir, [], clock)
  const follower = await testNode(await readNetworkFile(`${dir}/network.yaml`))
  await until(() => headOf(follower))
  await first.end('SIGTERM')
  clock.set(-MINUTE_MS)
  const solo = await nodeProcess(dir, [], clock)
  await until(() => follower.links().length > 0)
  clock.set(0)
  await land(follower, 'after')
  expect((await solo.client.status()).problems).toEqual([])
})

test('a solo node with no discovery keeps its follower across a stop of 11 minutes', async () => {
  const [dir, clock] = [scratchDir(), steppedClock()]
  const first = await nodeProcess(dir, ['--no-discovery'], clock)
  const config = await readNetworkFile(`${dir}/network.yaml`)
  const follower = await testNode(config)
  await until(() => headOf(follower))
  await first.end('SIGTERM')
  clock.set(11 * MINUTE_MS)
  await nodeProcess(dir, ['--no-discovery'], clock)
  expect((await readNetworkFile(`${dir}/network.yaml`)).schedule).toEqual(config.schedule)
})

test('a follower whose peers are far ahead of its network file is not ready', async () => {
  const config = networkAt(12, 300)
  const rebased = { ...config, schedule: { ...config.schedule, epoch: 412 } }
  const builder = await testNode(rebased, { chain: quiet, builder: true })
  await until(() => headOf(builder).epoch > 412)
  const follower = await testNode(config, { peers: [builder.address] })
  expect((await problemOf(follower, 'BEHIND_PEERS')).message).toContain('new file')
  expect((await follower.client.status()).ready).toBe(false)
})

test('a solo node is ready once NTP has corrected the few seconds that it started with', async () => {
  const clock = steppedClock(-3000)
  const solo = await nodeProcess(scratchDir(), [], clock)
  await until(async () => (await solo.client.status()).ready)
  clock.set(0)
  await problemOf(solo, 'CLOCK_JUMPED')
  expect((await solo.client.status()).ready).toBe(true)
})

test('a sole builder that started fast keeps its time across a restart, until a rebase', async () => {
  const [clock, dir] = [steppedClock(2 * MINUTE_MS), await dirWith(quiet)]
  const file = await networkFile(networkAt(12, 300))
  const args = ['--network', file, '--builder']
  let node = await nodeProcess(dir, args, clock)
  await land(node, 'fast')
  clock.set(0)
  expect((await problemOf(node, 'CLOCK_JUMPED')).message).toContain('network rebase')
  await land(node, 'corrected')
  await node.end('SIGTERM')
  node = await nodeProcess(dir, args, clock)
  await land(node, 'restarted')
  await node.end('SIGTERM')
  await json([
    'network',
    'rebase',
    file,
    '--epoch',
    (await json(['db', 'check', '--data-dir', dir])).epoch + 1,
  ])
  node = await nodeProcess(dir, args, clock)
  await land(node, 'rebased')
  expect((await node.client.status()).problems).toEqual([])
})

test('a slow clock and one newcomer do not undo a settled write that was made under the right clock', async () => {
  const [clock, config] = [steppedClock(), networkAt(112, 300)]
  const args = ['--network', await networkFile(config)]
  const builder = await nodeProcess(await dirWith(quiet), [...args, '--builder'], clock)
  await until(async () => (await builder.client.status()).ready)
  const put = await json(['put', 'log', 'test', 'chat', 'kept', '--api', builder.url, '--wait', 'settled'])
  clock.set(-25_000)
  await nodeProcess(scratchDir(), [...args, '--peer', builder.address], clock)
  await until(async () => (await builder.client.status()).peers === 1)
  await epochsPass(builder, 6)
  clock.set(0)
  const reader = await testNode(config, { peers: [builder.address] })
  await until(() => headOf(reader)?.epoch > put.epoch)
  expect(loggedItems(epochsIn(reader.store)), /.*undid.*/.exec(builder.stderr)?.[0]).toEqual(['kept'])
})

test('the builder that others dial settles nothing while it is cut off from them', async () => {
  const config = networkAt(12, 300)
  const first = await testNode(config, { chain: quiet, builder: true })
  const link = await linkTo(first.address)
  await testNode(config, { chain: quiet, builder: true, peers: [link.address] })
  await until(() => first.engine.peers.all().some(({ isProven }) => isProven))
  link.cut()
  await until(() => first.links().length === 0)
  await problemOf(first, 'NO_PEERS')
  await land(first, 'alone')
  await epochsPass(first, 6)
  expect(await statusOf(first, 'alone')).toBe('included')
})

test('a builder that restarts while it is cut off does not call its lone write final', async () => {
  const config = networkAt(12, 300)
  const other = await testNode(config, { chain: quiet, builder: true })
  const link = await linkTo(other.address)
  const settings = { builder: true, peers: [link.address], finalityMs: 1000 }
  const node = await testNode(config, { chain: quiet, ...settings })
  await land(node, 'joined')
  link.cut()
  await until(() => node.links().length === 0)
  await land(node, 'alone')
  await epochsPass(node, 10)
  expect(await statusOf(node, 'alone')).toBe('included')
  await node.stop()
  const again = await testNode(config, { dataDir: node.dataDir, ...settings })
  expect(await statusOf(again, 'alone')).toBe('included')
})

test('the released program audits an enclave whose clock was fast for a while', async () => {
  const [clock, dataDir] = [steppedClock(), scratchDir()]
  const node = await nodeProcess(dataDir, ['--enclave-api', '0', '--anchoring-ms', 'never'], clock)
  const cli = (...args) =>
    json(['enclave', ...args, '--node', node.enclaveApi], { cwd: dataDir, env: clock.env })
  clock.set(DAY_MS)
  const { enclave } = await cli('create', '--bundle-ms', 200)
  await cli('post', enclave, 'message', 'one')
  clock.set(0)
  await cli('prove', enclave, (await cli('post', enclave, 'message', 'two')).id)
  await cli('audit', enclave)
  const audit = ['enclave', 'audit', enclave, '--node', node.enclaveApi]
  const { code, stderr } = await joindag(audit, { cwd: dataDir, main: releasedMain() })
  expect([code, stderr]).toEqual([0, ''])
})

test('two followers whose clocks are corrected together write again', async () => {
  const [clock, config] = [steppedClock(-MINUTE_MS), networkAt(400, 300)]
  const builder = await testNode(config, { chain: quiet, builder: true })
  const args = ['--network', await networkFile(config), '--peer', builder.address]
  const first = await nodeProcess(scratchDir(), args, clock)
  const second = await nodeProcess(scratchDir(), [...args, '--peer', first.address], clock)
  await until(async () => (await second.client.status()).peers === 2)
  await Promise.all([first, second].map((node) => epochsPass(node, 3)))
  clock.set(0)
  await land(second, 'after')
  expect((await second.client.status()).problems).toEqual([])
})

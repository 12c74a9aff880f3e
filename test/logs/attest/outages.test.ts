import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { connectAttestations } from '../../../src/exports/attest.ts'
import { allRows } from '../../../src/logs/attest/client/rekor.ts'
import { attestNode, statement } from '../../support/attestations.ts'
import { copyOfDir } from '../../support/data-dirs.ts'
import { codeFrom } from '../../support/enclaves.ts'
import { errorPage, gatewayTo } from '../../support/gateway.ts'
import { launch } from '../../support/processes.ts'
import { scratchDir, until } from '../../support/scratch.ts'

const ROOT = '/v1/transparency/root'
const KEYS = '/v1/.well-known/jwks.json'

async function behindProxy() {
  const node = await attestNode()
  await node.log.append(statement(1))
  const gateway = await gatewayTo(node.url)
  const state = `${scratchDir()}/seen.json`
  const monitor = (...more) => launch(['attest', 'monitor', '--api', gateway.url, '--state', state, ...more])
  return { node, gateway, state, monitor, log: connectAttestations(gateway.url) }
}

test('the monitor exits 3 on an outage, and with --every rides it out', async () => {
  const { node, gateway, monitor } = await behindProxy()
  gateway.answer = () => errorPage(502)
  expect(await monitor().exited).toMatchObject({ code: 3, stderr: expect.stringContaining('HTTP 502') })
  const running = monitor('--every', 1)
  await until(() => running.stderr.includes('HTTP 502'))
  gateway.answer = () => [200, '<p>Back soon']
  await until(() => running.stderr.includes('is not a joindag API'))
  await node.log.append(statement(2))
  gateway.answer = () => undefined
  await until(() => running.stdout.includes('2 rows'))
  expect((await running.end('SIGINT')).code).toBe(0)
})

test("a gateway's notice is no alarm, though it comes as a success", async () => {
  const { gateway, monitor } = await behindProxy()
  gateway.answer = () => [200, '{"status": "maintenance"}']
  expect((await monitor().exited).code).toBe(3)
})

test.each([429, 500, 503])(
  "a gateway's %i is no alarm, though its body looks like a node's",
  async (status) => {
    const { gateway, monitor } = await behindProxy()
    gateway.answer = () => [status, '{"error": {"code": "BackendBusy", "message": "come back later"}}']
    expect(await monitor().exited).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('come back later'),
    })
  },
)

test('an old root and old keys from a cache raise no alarm, and hide no row', async () => {
  const { node, gateway, state, monitor, log } = await behindProxy()
  for (const path of [ROOT, KEYS]) await gateway.cache(path)
  const stale = gateway.answer
  gateway.answer = () => undefined
  await node.log.rotateKey()
  await node.log.append(statement(2))
  expect((await monitor().exited).code).toBe(0)
  gateway.answer = stale
  await node.log.append(statement(3))
  expect(await monitor().exited).toMatchObject({ code: 0, stdout: expect.stringContaining('with 1 new') })
  expect(JSON.parse(readFileSync(state, 'utf8')).jwks.keys).toHaveLength(2)
  expect((await log.get('agent-7')).root.tree_size).toBe(3)

  gateway.answer = () => undefined
  await gateway.cache(KEYS)
  await node.log.rotateKey()
  await node.log.append(statement(4))
  const exported = []
  for await (const [{ entry }] of allRows(log)) exported.push(entry.log_index)
  expect(exported).toEqual([1, 2, 3, 4])
})

test('behind a cache that ignores queries, an old root is an outage, and a rollback or a fork is still an alarm', async () => {
  const { node, gateway, log } = await behindProxy()
  await gateway.cache(ROOT, { ignoresQuery: true })
  await node.stop()
  const old = await attestNode({ dataDir: copyOfDir(node.dataDir) })
  const spare = copyOfDir(node.dataDir)
  const honest = await attestNode({ dataDir: node.dataDir })
  await honest.log.append(statement(2))
  const since = await honest.log.root()
  gateway.target = honest.url
  expect(await codeFrom(log.root({ since }))).toBe('STALE_ANSWER')
  gateway.target = old.url
  expect(await codeFrom(log.root({ since }))).toBe('HISTORY_REWRITTEN')
  await old.log.append(statement(3))
  expect(await codeFrom(log.root({ since }))).toBe('HISTORY_REWRITTEN')

  // No cache can explain a smaller root that was signed later, whatever the log proves.
  const later = await attestNode({ dataDir: spare })
  await later.log.rotateKey()
  gateway.target = later.url
  for (const path of [ROOT, KEYS]) await gateway.cache(path, { ignoresQuery: true })
  gateway.target = honest.url
  expect(await codeFrom(log.root({ since }))).toBe('HISTORY_REWRITTEN')
})

test('a cached proof between other sizes is no alarm', async () => {
  const { node, gateway, log } = await behindProxy()
  const since = await log.root()
  await gateway.cache('/v1/transparency/consistency?first=1', { ignoresQuery: true })
  await node.log.append(statement(2))
  expect(await codeFrom(log.root({ since }))).toBe('STALE_ANSWER')
})

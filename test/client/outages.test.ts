import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { expect, onTestFinished, test, vi } from 'vitest'
import { NodeApi } from '../../src/client/node-api.ts'
import { waitForWrite } from '../../src/client/outbox-write.ts'
import { connect, createSigner } from '../../src/exports/client.ts'
import { connectEnclaves } from '../../src/exports/enclave.ts'
import { nextTurn } from '../../src/runtime/sleep.ts'
import { logOp, TestChain } from '../support/chain.ts'
import { errorPage, gatewayTo, hurry } from '../support/gateway.ts'
import { CHAT, light, read } from '../support/light.ts'
import { linkTo } from '../support/link.ts'
import { HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { until } from '../support/scratch.ts'

const nodeWith = (chain) => testNode(networkAt(chain.epochs.length, HOUR_MS), { chain })

test('an event stream that falls silent resumes, with the reorganisation and the heads that it missed', async () => {
  const chain = TestChain.quiet(14)
  const fork = chain.fork(13)
  fork.write('other')
  const nodes = [await nodeWith(chain), await nodeWith(fork.skip(2)), await nodeWith(fork.skip(2))]
  const gateway = await gatewayTo(nodes[0].url)
  hurry('setTimeout', 45_000)
  const outages = []
  const events = new NodeApi(gateway.url).events({ onOutage: (cause) => outages.push(cause?.code ?? 'over') })
  onTestFinished(() => events.return())
  async function take(count) {
    const taken = []
    while (taken.length < count) taken.push((await events.next()).value)
    return taken.map(({ name, data }) => (name === 'head' ? data.epoch : data))
  }
  expect(await take(1)).toEqual([13])
  Object.assign(gateway, { target: nodes[1].url }).freeze()
  expect(await take(4)).toEqual([{ fromEpoch: 13, undone: 1 }, 13, 14, 15])
  expect(outages).toEqual(['NODE_UNREACHABLE', 'over'])

  const refusals = [errorPage(502), errorPage(429)]
  Object.assign(gateway, { target: nodes[2].url, answer: () => refusals.shift() }).freeze()
  expect(await take(2)).toEqual([16, 17])
})

test('an event stream that a proxy holds back says so', async () => {
  const gateway = await gatewayTo((await nodeWith(TestChain.quiet())).url)
  gateway.answer = (url) => url === '/v1/events' && 'never'
  const restore = hurry('setTimeout', 15_000)
  const first = new NodeApi(gateway.url).events().next()
  restore()
  await expect(first).rejects.toMatchObject({
    code: 'NO_STREAM',
    message: expect.stringContaining('unbuffered'),
  })
})

test("a proxy's error page is told from a node's refusal, whatever its body", async () => {
  const gateway = await gatewayTo((await nodeWith(TestChain.quiet())).url)
  const api = new NodeApi(gateway.url)
  await expect(api.epoch(99)).rejects.toMatchObject({ code: 'EPOCH_UNKNOWN' })
  for (const [answer, code] of [
    [[502, '{"error": {"code": "BAD_GATEWAY", "message": ""}}'], 'NODE_UNREACHABLE'],
    [errorPage(503), 'NODE_UNREACHABLE'],
    [[504, ''], 'NODE_UNREACHABLE'],
    [errorPage(429), 'RATE_LIMITED'],
    [errorPage(413), 'BODY_TOO_LARGE'],
    [errorPage(403), 'NOT_A_NODE'],
  ]) {
    gateway.answer = () => answer
    await expect(api.status()).rejects.toMatchObject({
      code,
      message: expect.stringContaining(`HTTP ${answer[0]}`),
    })
  }
})

test('an answer that only trickles is given up', async () => {
  const server = createServer().listen(0, '127.0.0.1')
  onTestFinished(() => server.close().closeAllConnections())
  await once(server, 'listening')
  const status = new NodeApi(`http://127.0.0.1:${server.address().port}`).status()
  const [, response] = await once(server, 'request')
  const clock = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + HOUR_MS)
  response.write(' ')
  await expect(status.finally(() => clock.mockRestore())).rejects.toThrow('too slowly')
})

test('a watch of a key waits out an outage, but not one from the start', async () => {
  const chain = TestChain.quiet()
  const gateway = await gatewayTo((await nodeWith(chain)).url)
  const outages = []
  const watch = () =>
    connect(gateway.url).watch([logOp('').key], { onOutage: (cause) => outages.push(cause) })
  const values = watch()
  expect((await values.next()).value.records).toEqual([])
  gateway.answer = () => errorPage(502)
  await expect(watch().next()).rejects.toMatchObject({ code: 'NODE_UNREACHABLE' })
  const next = values.next()
  await until(() => outages.length > 0)
  chain.write('meanwhile')
  Object.assign(gateway, { target: (await nodeWith(chain)).url, answer: () => undefined })
  expect([(await next).value.records.length, outages.at(-1)]).toEqual([1, null])
})

test('a write that is on its way outlasts an outage, and lands once', async () => {
  const network = networkAt(0, 300)
  const node = await testNode(network, { builder: true })
  const [gateway, link] = [await gatewayTo(node.url), await linkTo(node.address)]
  const put = (client, item, onProgress) =>
    client.put({ ...CHAT, item }, { signer: createSigner(), onProgress })

  const refusals = [errorPage(502), errorPage(429), errorPage(504)]
  await put(connect(gateway.url), 'by proxy', ({ step }) => {
    if (step === 'waiting') gateway.answer = () => refusals.shift()
  })
  expect(refusals).toEqual([])

  const client = await light(network, [link])
  const cut = Promise.withResolvers()
  const written = put(client, 'light', ({ step }) => step === 'waiting' && cut.resolve())
  await cut.promise
  link.cut()
  await until(() => client.sync().then(() => false, Boolean))
  link.mend()
  await written

  const { id } = await node.client.addWrite({ ops: [logOp('outbox')] })
  refusals.push(errorPage(502))
  await waitForWrite(
    new NodeApi(gateway.url, { token: readFileSync(`${node.dataDir}/api-token`, 'utf8').trim() }),
    id,
    {},
  )
  expect(await read(connect(node.url))).toEqual(['by proxy', 'light', 'outbox'])
})

test('a write whose node stays away says that it may still land, unless it was never sent', async () => {
  const gateway = await gatewayTo((await testNode(networkAt(0, HOUR_MS))).url)
  const put = () => connect(gateway.url).put({ ...CHAT, item: 'lost' }, { signer: createSigner() })
  let isDown = false
  gateway.answer = (url) => {
    isDown ||= url === '/v1/deltas'
    return isDown && errorPage(502)
  }
  const random = vi.spyOn(Math, 'random').mockReturnValue(0)
  onTestFinished(() => random.mockRestore())
  hurry('setTimeout', 1600, 3200, 5000)
  await expect(put()).rejects.toMatchObject({
    code: 'NODE_UNREACHABLE',
    message: expect.stringContaining('may still land'),
  })
  await expect(put()).rejects.toThrow(/try again later$/)
})

test.each([
  ['a node', (url, signal) => new NodeApi(url, { signal }).status()],
  ['an enclave node', (url, signal) => connectEnclaves(url, { signal })],
])('an answer from %s that has stalled can be given up, even after a garbage collection', async (_, call) => {
  setFlagsFromString('--expose-gc')
  const collect = runInNewContext('gc')
  const server = createServer((_, response) => response.write(' '))
  onTestFinished(() => server.close().closeAllConnections())
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const fetched = vi.spyOn(globalThis, 'fetch')
  onTestFinished(() => fetched.mockRestore())
  const stop = new AbortController()
  const answer = call(`http://127.0.0.1:${server.address().port}`, stop.signal)
  await until(() => fetched.mock.settledResults[0]?.type === 'fulfilled')
  for (let i = 0; i < 3; i++) await nextTurn().then(() => collect())
  stop.abort(new Error('given up'))
  await expect(answer).rejects.toThrow('given up')
})

test('an address that redirects says so', async () => {
  const server = createServer((_, response) => response.writeHead(301, { location: '/new' }).end())
  onTestFinished(() => server.close().closeAllConnections())
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const url = `http://127.0.0.1:${server.address().port}`
  await expect(new NodeApi(url).status()).rejects.toThrow('redirect')
  await expect(connectEnclaves(url)).rejects.toThrow('redirect')
})

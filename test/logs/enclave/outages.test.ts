import { expect, onTestFinished, test, vi } from 'vitest'
import { connectEnclaves } from '../../../src/exports/enclave.ts'
import { manifestFor } from '../../../src/logs/enclave/client/enclave-node.ts'
import { enclavePage, hasBrowser } from '../../support/browser.ts'
import { codeFrom, commitBy, EACH, owner, testHost } from '../../support/enclaves.ts'
import { errorPage, gatewayTo, hurry } from '../../support/gateway.ts'
import { linkTo } from '../../support/link.ts'
import { until } from '../../support/scratch.ts'

/** One enclave: `direct` at its node, and `chat` through a proxy. */
async function behindProxy() {
  const host = await testHost()
  const manifest = manifestFor(owner, EACH)
  await host.http('/', manifest)
  const gateway = await gatewayTo(host.url)
  const chat = (await connectEnclaves(gateway.url)).open(manifest.enclave, owner)
  return { host, manifest, gateway, chat, direct: host.node.open(chat.id, owner) }
}

function listenTo(chat) {
  const [contents, outages, stop] = [[], [], new AbortController()]
  const options = { signal: stop.signal, onOutage: (cause) => outages.push(cause?.message ?? 'over') }
  const ended = codeFrom(
    (async () => {
      for await (const { content } of chat.subscribe({ type: 'message' }, options)) contents.push(content)
    })(),
  )
  onTestFinished(() => stop.abort())
  return { contents, outages, ended }
}

test('a subscription probes a quiet connection, and resumes when one falls silent', async () => {
  const { gateway, chat, direct } = await behindProxy()
  hurry('setInterval', 10_000)
  await direct.post('message', 'before')
  const { contents, outages } = listenTo(chat)
  await until(() => gateway.sent.split('Notice').length > 3)
  gateway.freeze()
  await direct.post('message', 'after')
  await until(() => contents.length === 2)
  expect(contents).toEqual(['before', 'after'])
  expect(outages.slice(-2)).toEqual([expect.stringContaining('fell silent'), 'over'])
})

test.skipIf(!hasBrowser)('so does one in a browser, which sees no pings', async () => {
  const { gateway, chat, direct } = await behindProxy()
  const page = await enclavePage()
  await page.evaluate(`{
    const real = setInterval
    window.setInterval = (job, ms) => real(job, ms / 50)
    window.contents = []
    import('/enclave.js').then(async ({ connectEnclaves, createIdentity }) => {
      const chat = (await connectEnclaves('${gateway.url}')).open('${chat.id}', createIdentity(new Uint8Array(32).fill(1)))
      for await (const { content } of chat.subscribe({ type: 'message' })) contents.push(content)
    })
    null
  }`)
  await until(() => gateway.sent.includes('Notice'))
  gateway.freeze()
  await direct.post('message', 'after')
  expect(await until(() => page.evaluate('contents[0]'))).toBe('after')
})

test('a subscription rides out a 502, also one that meets its check of the head', async () => {
  const { host, gateway, chat, direct } = await behindProxy()
  await direct.post('message', 'before')
  gateway.answer = (url) => url.includes('/sth') && errorPage(502)
  const { contents, outages } = listenTo(chat)
  await until(() => outages.length > 0)
  expect(outages[0]).toContain('HTTP 502')
  gateway.answer = () => undefined
  await until(() => contents.length === 1)
  await host.stop()
  const tried = gateway.upgrades
  await until(() => gateway.upgrades > tried + 1)
  await (await host.again()).http('/', commitBy(owner, chat.id, 'message', 'after'))
  await until(() => contents.length === 2)
  expect([contents, outages.at(-1)]).toEqual([['before', 'after'], 'over'])
})

test('a subscription that can never open says why, and ends', async () => {
  const { gateway, chat } = await behindProxy()
  gateway.passesUpgrade = false
  const { outages, ended } = listenTo(chat)
  expect(await ended).toBe('NO_STREAM')
  expect(outages).toEqual([expect.stringMatching(/no WebSocket opens there \(HTTP 200\).*Upgrade/)])
})

test("a proxy's error page is an outage that names its status", async () => {
  const { gateway, chat } = await behindProxy()
  for (const [answer, code] of [
    [errorPage(503), 'NODE_UNREACHABLE'],
    [[504, '{"message": "Endpoint request timed out"}'], 'NODE_UNREACHABLE'],
    [errorPage(429), 'RATE_LIMITED'],
  ]) {
    gateway.answer = () => answer
    await expect(chat.head()).rejects.toMatchObject({
      code,
      message: expect.stringContaining(`HTTP ${answer[0]}`),
    })
  }
})

test('a long answer on a slow link is not late while it keeps coming, and is once it stops', async () => {
  const { host, direct } = await behindProxy()
  for (const digit of '123') await direct.post('message', digit.repeat(300_000))
  const link = await linkTo(`tcp/${new URL(host.url).port}`, { bytesPerMs: 500 })
  const chat = (await connectEnclaves(link.address.replace('tcp/', '127.0.0.1:'))).open(direct.id, owner)
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] })
  onTestFinished(() => vi.useRealTimers())
  async function queryFor(minutes) {
    const before = link.receivedBytes()
    const events = chat.query({ type: 'message' })
    await until(() => link.receivedBytes() > before + 400_000)
    vi.advanceTimersByTime(minutes * 60_000)
    return events
  }
  expect(await queryFor(1)).toHaveLength(3)
  await expect(queryFor(2)).rejects.toThrow('timed out')
})

test('an old head from a cache is no rollback, and does not keep a newer event from being proved', async () => {
  const { gateway, chat, direct } = await behindProxy()
  await gateway.cache(`/${chat.id}/sth`)
  expect((await chat.head()).sth.ts).toBe(1)
  const { id } = await direct.post('message', 'newer')
  expect((await chat.prove(id)).sth.ts).toBe(2)
  await direct.post('message', 'newest')
  expect((await chat.head()).sth.ts).toBe(3)
})

test('behind a cache that ignores queries, the known head stands while the node proves it, and a rollback or a fork still shows', async () => {
  const { host, manifest, gateway, chat, direct } = await behindProxy()
  await gateway.cache(`/${chat.id}/sth`, { ignoresQuery: true })
  const stale = gateway.answer
  gateway.answer = () => undefined
  await direct.post('message', 'one')
  const known = await chat.head()
  gateway.answer = stale
  expect(await chat.head()).toEqual(known)

  const twin = await testHost({ signer: host.signer })
  await twin.http('/', manifest)
  gateway.target = twin.url
  expect(await codeFrom(chat.head())).toBe('HEAD_ROLLED_BACK')
  await twin.http('/', commitBy(owner, chat.id, 'message', 'another'))
  expect(await codeFrom(chat.head())).toBe('HISTORY_REWRITTEN')
})

test('a cached proof between other sizes is no alarm', async () => {
  const { gateway, chat, direct } = await behindProxy()
  await chat.head()
  await gateway.cache(`/${chat.id}/consistency?from=1`, { ignoresQuery: true })
  await direct.post('message', 'one')
  expect(await codeFrom(chat.head())).toBe('STALE_ANSWER')
})

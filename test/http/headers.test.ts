import { expect, onTestFinished, test } from 'vitest'
import { toHex } from '../../src/core/bytes.ts'
import { settingsFrom } from '../../src/node/settings.ts'
import { hasBrowser, launchBrowser } from '../support/browser.ts'
import { op, TestChain } from '../support/chain.ts'
import { testHost, testServer } from '../support/enclaves.ts'
import { HOUR_MS, networkAt, testNode } from '../support/nodes.ts'

const PAGE = 'https://app.example.org'
const ZEROS = '00'.repeat(32)

async function headersOf(url, init = {}) {
  const response = await fetch(url, init)
  await response.body?.cancel()
  return { status: response.status, ...Object.fromEntries(response.headers) }
}

test('no cache may keep what can change, nor any error', async () => {
  const node = await testNode(networkAt(12, HOUR_MS), { chain: TestChain.quiet(), attest: true })
  const host = await testHost()
  const changing = [
    '/v1/status',
    '/v1/epochs/3',
    '/v1/events',
    '/v1/transparency/root',
    '/v1/.well-known/jwks.json',
  ]
  const failing = [`/v1/originals/${ZEROS}`, '/v1/writes', '/nowhere', '/v1/epochs/%zz']
  const urls = [
    ...[...changing, ...failing].map((path) => node.url + path),
    ...['/', `/${ZEROS}/sth`, '/%zz'].map((path) => host.url + path),
  ]
  for (const url of urls) expect((await headersOf(url))['cache-control'], url).toBe('no-store')
  expect((await headersOf(`${node.url}/v1/events`))['x-accel-buffering']).toBe('no')
})

test('bytes that are asked for by their hash may be kept for good', async () => {
  const chain = TestChain.quiet()
  const [{ hash }] = chain.add([chain.mine([op('pos', { pos: 'here' })])]).originals
  const node = await testNode(networkAt(13, HOUR_MS), { chain })
  expect(await headersOf(`${node.url}/v1/originals/${toHex(hash)}`)).toMatchObject({
    status: 200,
    'cache-control': 'public, max-age=31536000, immutable',
  })
})

test("the explorer's files are revalidated by their tags", async () => {
  const { url } = await testNode(networkAt(0, HOUR_MS))
  const { etag, ...first } = await headersOf(`${url}/explorer/page.js`)
  expect(first).toMatchObject({ status: 200, 'cache-control': 'no-cache' })
  const headers = { 'if-none-match': `W/${etag}` }
  expect(await headersOf(`${url}/explorer/page.js`, { headers })).toMatchObject({ status: 304, etag })
  expect(await headersOf(`${url}/explorer/style.css`, { headers })).toMatchObject({ status: 200 })
})

test('an origin is spelled as a browser spells it, and anything more is refused', () => {
  const given = ['HTTPS://App.Example.org:443/', 'http://[::1]:5173', 'capacitor://localhost', '*']
  expect(settingsFrom({ apiOrigins: given }).apiOrigins).toEqual([PAGE, ...given.slice(1)])
  for (const wrong of ['example.org', 'localhost:5173', `${PAGE}/app`, 'https://*.example.org', 'null'])
    expect(() => settingsFrom({ apiOrigins: [wrong] }), wrong).toThrow('a scheme and a host with no path')
})

test.each([
  [[], PAGE, undefined],
  [[PAGE], PAGE, PAGE],
  [[PAGE], `${PAGE}.example.com`, undefined],
  [['*'], PAGE, '*'],
])(
  'with the origins %j, a page at %s is allowed as %s, and never where the token is needed',
  async (apiOrigins, origin, allowed) => {
    const { url } = await testNode(networkAt(0, HOUR_MS), { apiOrigins })
    const ask = (method, path) => headersOf(url + path, { method, headers: { origin } })
    const open = ['/v1/status', '/v1/events', '/v1/epochs/9', '/nowhere', '/v1/epochs/%zz']
    for (const [method, path] of [
      ...open.map((each) => ['GET', each]),
      ['POST', '/v1/deltas'],
      ['OPTIONS', '/v1/deltas'],
    ]) {
      const headers = await ask(method, path)
      expect([headers['access-control-allow-origin'], headers.vary], path).toEqual([
        allowed,
        apiOrigins.length > 0 ? 'Origin' : undefined,
      ])
    }
    for (const method of ['GET', 'POST', 'OPTIONS'])
      expect(await ask(method, '/v1/writes')).not.toHaveProperty('access-control-allow-origin')
  },
)

test.skipIf(!hasBrowser)(
  'a page on a named origin posts and hears events, and cannot send the token',
  async () => {
    const site = await testServer(() => [200, { 'content-type': 'text/html' }, '<p>'])
    const { url } = await testNode(networkAt(12, HOUR_MS), {
      chain: TestChain.quiet(),
      apiOrigins: [site.url],
    })
    const browser = await launchBrowser()
    onTestFinished(() => browser.close())
    const page = await browser.newPage()
    await page.goto(site.url)
    const script = `Promise.all([
    fetch('${url}/v1/proofs', { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"keys":["${ZEROS}"]}' })
      .then((answer) => answer.status),
    new Promise((resolve) => new EventSource('${url}/v1/events').addEventListener('head', ({ data }) => resolve(JSON.parse(data).epoch))),
    fetch('${url}/v1/writes', { headers: { authorization: 'Bearer 00' } }).catch(() => 'blocked'),
  ])`
    expect(await page.evaluate(script)).toEqual([200, 11, 'blocked'])
  },
)

import { once } from 'node:events'
import { get } from 'node:http'
import { connect } from 'node:net'
import { expect, onTestFinished, test } from 'vitest'
import WebSocket from 'ws'
import { Proxies } from '../../src/http/proxies.ts'
import { testHost } from '../support/enclaves.ts'
import { HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { until } from '../support/scratch.ts'

const NAMED = { trustedProxies: ['127.0.0.1'] }
const from = (address) => ({ 'x-forwarded-for': address })

/** The answer, whose body is left open. */
async function ask(url, headers = {}) {
  const [answer] = await once(get(url, { headers }), 'response')
  onTestFinished(() => answer.destroy())
  return answer.on('error', () => {}).resume()
}

/** An open WebSocket, or the status that refused it. */
function dial(url, headers = {}) {
  const socket = new WebSocket(url, { headers }).on('error', () => {})
  onTestFinished(() => socket.terminate())
  return new Promise((resolve) => {
    socket.on('open', () => resolve(socket))
    socket.on('unexpected-response', (_, { statusCode }) => resolve(statusCode))
  })
}

async function firstRefusal(url, headersOf) {
  for (let n = 0; ; n += 50) {
    const answers = await Promise.all(Array.from({ length: 50 }, (_, i) => ask(url, headersOf(n + i))))
    const refusal = answers.find(({ statusCode }) => statusCode !== 200)
    if (refusal || n > 5000) return refusal
  }
}

test.each([
  ['a program on this machine', '::ffff:127.0.0.1', { host: 'localhost:7700' }, '127.0.0.1', true],
  ['one that uses IPv6', '::1', { host: '[::1]:7700' }, '::1', true],
  ['a stranger who claims to be local', '192.0.2.1', from('127.0.0.1'), '192.0.2.1', false],
  ['an unnamed proxy on loopback', '127.0.0.2', from('192.0.2.1'), '127.0.0.2', false],
  ['a proxy that passes only the name', '127.0.0.1', { host: 'node.example.org' }, '127.0.0.1', false],
  ['a proxy that tells only the scheme', '127.0.0.1', { 'x-forwarded-proto': 'https' }, '127.0.0.1', false],
  ['a client that sent its own header', '127.0.0.1', from('127.0.0.1, 192.0.2.1'), '192.0.2.1', false],
  ['a client behind two proxies', '127.0.0.1', from('192.0.2.9, 192.0.2.1:80, 10.1.2.3'), '192.0.2.1', false],
  ['a local client of a proxy', '127.0.0.1', from('127.0.0.1'), '127.0.0.1', false],
  ['a header that is junk', '127.0.0.1', from('192.0.2.1, unknown'), '127.0.0.1', false],
  ['an IPv6 client', '127.0.0.1', from('[2001:DB8:0:0:1::2]:443'), '2001:db8:0:0::/64', false],
  ['another address of its /64', '2001:db8::9', {}, '2001:db8:0:0::/64', false],
  ['a link-local client', 'fe80::1%eth0', {}, 'fe80:0:0:0::/64', false],
  ['an IPv4 client behind NAT64', '64:ff9b::192.0.2.1', {}, '64:ff9b::c000:201', false],
])('who is calling: %s', (_, remoteAddress, headers, client, isLocal) => {
  const request = { socket: { remoteAddress }, headers, httpVersion: '1.1' }
  expect(new Proxies(['127.0.0.1', '10.0.0.0/8']).callerOf(request)).toMatchObject({ client, isLocal })
})

test("behind a named proxy, a busy client of the node's API gets 429 however it varies its address, and others do not", async () => {
  const { url, logged } = await testNode(networkAt(0, HOUR_MS), NAMED)
  const refusal = await firstRefusal(`${url}/healthz`, (n) => from(`10.0.0.${n % 256}, 2001:db8::${n}`))
  expect([refusal.statusCode, refusal.headers['retry-after']]).toEqual([429, '1'])
  for (const headers of [from('2001:db8:0:1::1'), {}])
    expect((await ask(`${url}/healthz`, headers)).statusCode).toBe(200)
  expect(logged(/--trusted-proxy/)).toBeUndefined()
})

test('the clients of an unnamed proxy share one limit, and the log says so once', async () => {
  const node = await testNode(networkAt(0, HOUR_MS), { enclaveApi: '127.0.0.1:0', enclaveRate: 1 })
  const url = `http://${node.enclaves.address}`
  expect((await firstRefusal(url, (n) => from(`2001:db8:${n}::1`))).statusCode).toBe(429)
  expect((await ask(url)).statusCode).toBe(200)
  await ask(`${node.url}/healthz`, from('192.0.2.1'))
  expect(node.logs.filter(({ msg }) => msg.includes('--trusted-proxy 127.0.0.1'))).toHaveLength(1)
})

test('a proxy that speaks HTTP/1.0 and adds no header is not local', async () => {
  const { url, logs } = await testHost({ ...NAMED, enclaveRate: 1 })
  async function statusLine() {
    const socket = connect(Number(new URL(url).port), '127.0.0.1')
    socket.write('GET / HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n')
    return String((await socket.toArray())[0]).slice(0, 12)
  }
  expect(await Promise.all(Array.from({ length: 40 }, statusLine))).toContain('HTTP/1.1 429')
  expect(logs.map(({ msg }) => msg)).toContainEqual(expect.stringContaining('must also set X-Forwarded-For'))
})

test("a WebSocket's messages count against the client behind the proxy", async () => {
  const { url } = await testHost({ ...NAMED, enclaveRate: 1 })
  async function codesFor(client, count) {
    const [socket, codes] = [await dial(url, from(client)), []]
    socket.on('message', (data) => codes.push(JSON.parse(data).code))
    for (let i = 0; i < count; i++) socket.send('{}')
    await until(() => codes.length === count)
    return codes
  }
  expect(await codesFor('192.0.2.1', 40)).toContain('RATE_LIMITED')
  expect(await codesFor('192.0.2.2', 1)).toEqual(['INVALID_COMMIT'])
})

test('one client gets an eighth of the WebSockets, and has a place again when it closes one', async () => {
  const { url } = await testHost({ ...NAMED, enclaveMaxConnections: 16 })
  const greedy = () => dial(url, from('192.0.2.1'))
  const [first, second, third] = [await greedy(), await greedy(), await greedy()]
  expect([second.readyState, third]).toEqual([WebSocket.OPEN, 429])
  for (const headers of [from('192.0.2.2'), {}, {}, {}])
    expect((await dial(url, headers)).readyState).toBe(WebSocket.OPEN)
  first.close()
  await until(async () => (await greedy()) !== 429)
})

test('one client gets an eighth of the event streams, and has a place again when it closes one', async () => {
  const { url } = await testNode(networkAt(0, HOUR_MS), NAMED)
  const open = (client) => ask(`${url}/v1/events`, from(client))
  const streams = await Promise.all(Array.from({ length: 10 }, () => open('192.0.2.1')))
  expect(streams.map(({ statusCode }) => statusCode).sort()).toEqual([...Array(8).fill(200), 429, 429])
  expect((await open('192.0.2.2')).statusCode).toBe(200)
  streams.find(({ statusCode }) => statusCode === 200).destroy()
  await until(async () => (await open('192.0.2.1')).statusCode === 200)
})

test('the network file names no address on loopback or the LAN to a caller from the internet', async () => {
  const announce = ['127.0.0.1', '10.0.0.5', '11.0.0.1'].map((ip) => `/ip4/${ip}/tcp/7701`)
  const { url } = await testNode(networkAt(0, HOUR_MS), { ...NAMED, announce })
  async function hostsFor(headers) {
    const { bootstrap } = await (await fetch(`${url}/v1/network`, { headers })).json()
    return bootstrap.map((address) => address.split('/')[2]).sort()
  }
  expect(await hostsFor({})).toEqual(['10.0.0.5', '11.0.0.1', '127.0.0.1'])
  expect(await hostsFor(from('10.0.0.9'))).toContain('10.0.0.5')
  expect(await hostsFor(from('11.0.0.9'))).toEqual(['11.0.0.1'])
})

// Only Linux has a second loopback address from the start.
test.skipIf(process.platform !== 'linux')(
  'an address that fills the server gives way to another',
  async () => {
    const { url } = await testHost({ enclaveMaxConnections: 4 })
    function hold() {
      const socket = new WebSocket(url, { localAddress: '127.0.0.2' })
      onTestFinished(() => socket.terminate())
      return once(
        socket.on('error', () => {}),
        'open',
      ).then(
        () => true,
        () => false,
      )
    }
    const held = []
    for (let i = 0; i < 5; i++) held.push(await hold())
    expect(held).toEqual([true, true, true, true, false])
    expect((await dial(url)).readyState).toBe(WebSocket.OPEN)
  },
)

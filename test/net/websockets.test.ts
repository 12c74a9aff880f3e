import '../../src/runtime/polyfill.ts'
import { generateKeyPairSync } from 'node:crypto'
import { once } from 'node:events'
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { connect as connectTls } from 'node:tls'
import { webSockets } from '@libp2p/websockets'
import { multiaddr } from '@multiformats/multiaddr'
import { expect, onTestFinished, test, vi } from 'vitest'
import { WebSocket } from 'ws'
import { randomBytes } from '../../src/core/bytes.ts'
import { LightClient } from '../../src/exports/light.ts'
import { portOf } from '../../src/net/address.ts'
import { Gate } from '../../src/net/gate.ts'
import { createHost } from '../../src/net/host.ts'
import { Line } from '../../src/net/line.ts'
import { request } from '../../src/net/requests.ts'
import { selfSigned } from '../support/certificate.ts'
import { TestChain } from '../support/chain.ts'
import { testServer } from '../support/enclaves.ts'
import { hurry } from '../support/gateway.ts'
import { light } from '../support/light.ts'
import { linkTo } from '../support/link.ts'
import { HOUR_MS, networkAt, reaches, testNode } from '../support/nodes.ts'
import { json, networkFile } from '../support/processes.ts'
import { until } from '../support/scratch.ts'
import { testPeer } from '../support/test-peer.ts'

const chain = TestChain.quiet().fill(3)
const config = networkAt(chain.open.epoch, HOUR_MS)
const listen = ['/ip4/127.0.0.1/tcp/0/ws']
const portAt = ({ address }) => portOf(multiaddr(address))

test('a node syncs over a WebSocket, and has the same port after a restart', async () => {
  const first = await testNode(config, { chain, listen })
  await reaches(await testNode(config, { peers: [first.address] }), chain.head)
  await first.stop()
  expect((await testNode(config, { dataDir: first.dataDir, listen })).address).toBe(first.address)
})

test("libp2p's own WebSocket transport calls ours, and is called by it", async () => {
  vi.stubGlobal('WebSocket', WebSocket)
  onTestFinished(() => vi.unstubAllGlobals())
  const gate = new Gate(listen.map((address) => multiaddr(address)))
  const transports = { transports: [webSockets()] }
  const theirs = await createHost(
    { transports, seed: randomBytes(32), listen, announce: [], maxConnections: 9, gate },
    {},
  )
  await theirs.start()
  onTestFinished(() => theirs.stop())
  const { remotePeer } = await theirs.dial(multiaddr((await testNode(config, { chain, listen })).address))
  const answer = await request(theirs, 'test', remotePeer.toString(), { type: 'epochs', from: 12, count: 3 })
  expect(answer.epochs).toHaveLength(3)
  const called = await (await testPeer()).host.dial(theirs.getMultiaddrs()[0])
  expect(await Line.of(called).ping()).toBeLessThan(Infinity)
})

test.each([
  ['a frame that is no WebSocket frame', (socket) => socket._socket.write(Buffer.alloc(20, 0xff))],
  ['a message of over a megabyte', (socket) => socket.send(Buffer.alloc(2 ** 20 + 1))],
  ['text', (socket) => socket.send('hello')],
])('%s ends that connection, and no other', async (_, misbehave) => {
  const node = await testNode(config, { chain, listen })
  const socket = new WebSocket(`ws://127.0.0.1:${portAt(node)}`).on('error', () => {})
  await once(socket, 'open')
  misbehave(socket)
  await until(() => socket.readyState === WebSocket.CLOSED)
  expect((await (await light(config, [node])).sync()).epoch).toBe(chain.head.epoch)
})

test('a socket that says nothing is closed, and a plain request is told what the port is for', async () => {
  const node = await testNode(config, { listen })
  const answer = await fetch(`http://127.0.0.1:${portAt(node)}`)
  expect([answer.status, await answer.text()]).toEqual([426, expect.stringContaining('Upgrade header')])
  hurry('setTimeout', 10_000)
  await once(connect(portAt(node), '127.0.0.1').resume(), 'close')
})

test('a client that closes lets go of its socket, though the peer has gone silent', async () => {
  const link = await linkTo((await testNode(config, { chain, listen })).address)
  const client = await light(config, [link])
  await client.sync()
  link.freeze()
  await client.close()
  await until(link.isHungUp, 10_000)
})

test('many handshakes at once put no warning in the log', async () => {
  const node = await testNode(config, { listen })
  const warn = vi.spyOn(process, 'emitWarning')
  onTestFinished(() => warn.mockRestore())
  const open = () => once(new WebSocket(`ws://127.0.0.1:${portAt(node)}`), 'open')
  await Promise.all(Array.from({ length: 20 }, open))
  expect(warn).not.toHaveBeenCalled()
})

test('a node serves TLS from its files, and takes a renewed certificate with no restart', async () => {
  const [first, second] = [selfSigned('localhost'), selfSigned('localhost')]
  const secure = { listen: ['/ip4/127.0.0.1/tcp/0/wss'], tlsCert: first.cert, tlsKey: first.key }
  const node = await testNode(config, { chain, ...secure })
  const args = [
    'light',
    'status',
    '--network',
    await networkFile(config),
    '--peer',
    `/dns4/localhost/tcp/${portAt(node)}/tls/ws`,
  ]
  expect((await json(args, { env: { NODE_EXTRA_CA_CERTS: first.cert } })).epoch).toBe(chain.head.epoch)
  await expect(json(args)).rejects.toThrow(/self-signed certificate/)

  const isTrustedBy = (ca) => {
    const socket = connectTls({ port: portAt(node), host: '127.0.0.1', servername: 'localhost', ca })
    return once(socket, 'secureConnect').then(
      () => socket.destroy(),
      () => false,
    )
  }
  const old = readFileSync(first.cert)
  copyFileSync(second.cert, first.cert)
  await until(async () => (await isTrustedBy(old)) && node.logged(/cannot use .*key values mismatch/))
  copyFileSync(second.key, first.key)
  await until(() => isTrustedBy(readFileSync(second.cert)))
})

test('TLS settings that cannot work are refused at the start, with the cure', async () => {
  const { cert, key } = selfSigned('localhost')
  const wss = ['/ip4/127.0.0.1/tcp/0/wss']
  await expect(testNode(config, { listen: wss })).rejects.toThrow(/needs --tls-cert and --tls-key/)
  await expect(testNode(config, { tlsCert: cert, tlsKey: key })).rejects.toThrow(/ends in \/wss/)
  await expect(testNode(config, { listen: wss, tlsCert: cert })).rejects.toThrow('--tls-cert needs --tls-key')
  writeFileSync(key, '')
  await expect(testNode(config, { listen: wss, tlsCert: cert, tlsKey: key })).rejects.toThrow(
    /a file is empty/,
  )
})

test("a key of another kind than the certificate's is refused at the start", async () => {
  const { cert, key } = selfSigned('localhost')
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 })
  writeFileSync(key, privateKey.export({ type: 'pkcs8', format: 'pem' }))
  const secure = { listen: ['/ip4/127.0.0.1/tcp/0/wss'], tlsCert: cert, tlsKey: key }
  await expect(testNode(config, secure).then(() => 'started')).rejects.toThrow(/not that certificate's/)
})

test("a light client takes the network file's text, its fields or its URL", async () => {
  const node = await testNode(config, { chain })
  const url = `${node.url}/v1/network`
  const fields = await (await fetch(url)).json()
  const text = readFileSync(await networkFile({ ...config, bootstrap: [node.address] }), 'utf8')
  for (const network of [
    url,
    new URL(url),
    fields,
    JSON.stringify(fields),
    text,
    `\ufeff${text.replaceAll('\n', '\r\n')}`,
  ])
    expect((await (await light(network, [])).sync()).epoch).toBe(chain.head.epoch)

  const answers = {
    '/page': [200, {}, '<!doctype html>'],
    '/long': [200, {}, ' '.repeat(2 ** 20)],
    '/gone': [404, {}, ''],
  }
  const site = await testServer((_, asked) => answers[asked.url])
  const codes = Object.keys(answers).map((path) =>
    LightClient.open({ network: site.url + path }).catch(({ code }) => code),
  )
  expect(await Promise.all(codes)).toEqual(['BAD_CONFIG', 'FILE_TOO_LARGE', 'NODE_UNREACHABLE'])
  await expect(LightClient.open({})).rejects.toMatchObject({ code: 'BAD_CONFIG' })
  await expect(LightClient.open({ network: 'name: x\nepochs: 5' })).rejects.toThrow(
    'line 2: unknown key "epochs"',
  )
})

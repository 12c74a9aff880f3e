import { generateKeyPair } from '@libp2p/crypto/keys'
import { multiaddr } from '@multiformats/multiaddr'
import { Key } from 'interface-datastore'
import { expect, onTestFinished, test, vi } from 'vitest'
import { Gate } from '../../src/net/gate.ts'
import { Line } from '../../src/net/line.ts'
import { PeerDatastore } from '../../src/net/peer-datastore.ts'
import { until } from '../support/scratch.ts'
import { testPeer } from '../support/test-peer.ts'

// These addresses are only judged. None is dialled.
const [loopback, lan, link, world, name] = [
  '/ip4/127.0.0.2',
  '/ip4/192.168.0.9',
  '/ip4/169.254.1.1',
  '/ip6/2a00::1',
  '/dns4/peer.example',
].map((host) => multiaddr(`${host}/tcp/1`))
const allowed = (configured) =>
  [loopback, lan, link, world, name].filter((address) => new Gate(configured).mayDial(address))

test('a node dials a rumoured address only if it is of the kind that its own peers have', () => {
  expect(allowed([])).toEqual([])
  expect(allowed([multiaddr('/ip4/127.0.0.1/tcp/2')])).toEqual([loopback])
  expect(allowed([multiaddr('/ip4/10.0.0.1/tcp/2')])).toEqual([lan])
  expect(allowed([multiaddr('/ip4/11.0.0.1/tcp/2')])).toEqual([world])
  expect(allowed([name])).toEqual([name])
})

test.each([
  [lan, [lan, name]],
  [world, [world, name]],
])('a configured name that leads to %s opens that kind of address', async (found, expected) => {
  const gate = Object.assign(new Gate([name]), { resolve: vi.fn(async () => [found]) })
  expect(await gate.locate(name)).toEqual([found])
  await gate.locate(multiaddr('/dns4/stranger.example/tcp/1'))
  expect(gate.resolve).toHaveBeenCalledOnce()
  expect([loopback, lan, link, world, name].filter((address) => gate.mayDial(address))).toEqual(expected)
})

test('a caller opens its kind of address to a node with no peers, unless it may be a web page or a proxy', () => {
  const opensLoopback = (remoteAddr) => {
    const gate = new Gate([])
    gate.gater.denyInboundEncryptedConnection('peer', { remoteAddr })
    return gate.mayDial(loopback)
  }
  expect([loopback, loopback.encapsulate('/ws')].map(opensLoopback)).toEqual([true, false])
})

test("a stranger's name, or another spelling of the local host, is never dialled", () => {
  const gate = new Gate([lan, world])
  const hosts = ['/dns4/127.0.0.1', '/dns4/LOCALHOST', '/dns/db.internal', '/dnsaddr/x.example']
  hosts.push('/ip4/0.0.0.0', '/ip4/0.1.2.3', '/ip6/::', '/ip6/::ffff:7f00:1')
  expect(hosts.filter((host) => gate.mayDial(multiaddr(`${host}/tcp/1`)))).toEqual([])
})

test('one public address gets 16 connections, and a local one any number', () => {
  const gate = new Gate([])
  const denies = (remoteAddr, count) => {
    gate.connections = () => Array(count).fill({ remoteAddr })
    return gate.gater.denyInboundConnection({ remoteAddr })
  }
  expect([denies(world, 15), denies(world, 16), denies(loopback, 40), denies(lan, 40)]).toEqual([
    false,
    true,
    false,
    false,
  ])
})

test("libp2p's datastore keeps the latest 2,048 peers, and nothing of the DHT's", async () => {
  const store = new PeerDatastore((await generateKeyPair('Ed25519')).publicKey)
  const keys = [
    ...Array.from({ length: 3000 }, (_, i) => `/peers/${i}`),
    '/dht/record/a',
    '/dht/provider/b',
  ].map((key) => new Key(key))
  for (const key of keys) store.put(key, Uint8Array.of(1))
  expect(keys.filter((key) => store.has(key))).toEqual(keys.slice(3000 - 2048, 3000))
})

test("a crowd of strangers does not push out a node's own record", async () => {
  const { host } = await testPeer()
  for (let i = 0; i < 3000; i++) host.components.datastore.put(new Key(`/crowd/${i}`), Uint8Array.of(1))
  expect((await host.peerStore.get(host.peerId)).protocols).toContain('/ipfs/id/1.0.0')
})

test("a peer's address is still known after a day, and no /dnsaddr is looked up", async () => {
  const [{ host }, other] = await Promise.all([testPeer(), testPeer()])
  await host.peerStore.merge(other.host.peerId, { multiaddrs: [loopback] })
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 86_400_000 })
  onTestFinished(() => vi.useRealTimers())
  expect((await host.peerStore.get(other.host.peerId)).addresses).toHaveLength(1)
  expect(host.components.connectionManager.dialQueue.resolvers).toEqual({})
})

test('a handshake that began while there was room is refused if the room has gone', async () => {
  const gate = new Gate([])
  const [{ host }, other] = await Promise.all([testPeer(), testPeer()])
  const denies = (remotePeer, count) => {
    gate.connections = () => Array(count).fill({ remoteAddr: world, remotePeer })
    return gate.gater.denyInboundUpgradedConnection(host.peerId, { remoteAddr: world })
  }
  expect([denies(other.host.peerId, 15), denies(other.host.peerId, 16)]).toEqual([false, true])
})

test('an IPv6 subscriber counts as one address, whichever of its own it uses', () => {
  const gate = new Gate([])
  gate.connections = () =>
    Array.from({ length: 16 }, (_, i) => ({ remoteAddr: multiaddr(`/ip6/2a00::${i + 2}/tcp/1`) }))
  const denies = (host) => gate.gater.denyInboundConnection({ remoteAddr: multiaddr(`/ip6/${host}/tcp/1`) })
  expect(['2a00::ffff', '2a00:0:0:1::1'].map(denies)).toEqual([true, false])
})

test('a peer that calls again and again keeps four connections, and the newest is one of them', async () => {
  const [caller, called] = await Promise.all([testPeer(), testPeer()])
  let newest
  for (let i = 0; i < 7; i++) newest = await caller.host.dial(multiaddr(called.address), { force: true })
  await until(() => called.host.getConnections().length === 4)
  expect(await Line.of(newest).ping()).toBeLessThan(Infinity)
})

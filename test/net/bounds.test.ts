import { multiaddr } from '@multiformats/multiaddr'
import { Key } from 'interface-datastore'
import { expect, test } from 'vitest'
import { Gate } from '../../src/net/gate.ts'
import { PeerDatastore } from '../../src/net/peer-datastore.ts'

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
  expect(allowed([multiaddr('/dns4/boot.example/tcp/2')])).toEqual([world, name])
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

test("libp2p's datastore keeps the latest 2,048 peers, and nothing of the DHT's", () => {
  const store = new PeerDatastore()
  const keys = [
    ...Array.from({ length: 3000 }, (_, i) => `/peers/${i}`),
    '/dht/record/a',
    '/dht/provider/b',
  ].map((key) => new Key(key))
  for (const key of keys) store.put(key, Uint8Array.of(1))
  expect(keys.filter((key) => store.has(key))).toEqual(keys.slice(3000 - 2048, 3000))
})

import { identify } from '@libp2p/identify'
import { multiaddr } from '@multiformats/multiaddr'
import { expect, onTestFinished, test } from 'vitest'
import { randomBytes } from '../../src/core/bytes.ts'
import { Gate } from '../../src/net/gate.ts'
import { gossipService } from '../../src/net/gossip.ts'
import { createHost } from '../../src/net/host.ts'
import { Places } from '../../src/net/places.ts'
import { SOCKETS } from '../../src/transports/sockets.ts'
import { TestChain } from '../support/chain.ts'
import { light } from '../support/light.ts'
import { HOUR_MS, networkAt, reaches, testNode } from '../support/nodes.ts'
import { until } from '../support/scratch.ts'

const chain = TestChain.quiet()
const config = networkAt(12, HOUR_MS)

test('light clients leave the places of full peers free, and the other way round', async () => {
  const node = await testNode(config, { chain, maxPeers: 1, maxLightClients: 2 })
  for (let i = 0; i < 2; i++) await (await light(config, [node])).sync()
  await reaches(await testNode(config, { peers: [node.address] }), chain.head)
  await until(async () => (await node.client.status()).peers === 1)
  expect(await node.client.status()).toMatchObject({ peers: 1, lightClients: 2 })
  const seated = node.links().map(({ peerId }) => peerId)

  for (const services of [{}, { identify: identify(), pubsub: gossipService('test') }]) {
    const address = multiaddr(node.address)
    const options = {
      seed: randomBytes(32),
      listen: [],
      announce: [],
      maxConnections: 9,
      gate: new Gate([address]),
    }
    const late = await createHost({ ...options, transports: SOCKETS }, services)
    await late.start()
    onTestFinished(() => late.stop())
    const connection = await late.dial(address).catch(() => null)
    await until(() => connection?.status !== 'open')
  }
  await until(() => node.links().length === 3)
  expect(node.links().map(({ peerId }) => peerId)).toEqual(seated)
})

test('light clients that call at several addresses keep out no full peer', async () => {
  const listen = ['/ip4/127.0.0.1/tcp/0', ...Array(3).fill('/ip4/127.0.0.1/tcp/0/ws')]
  const node = await testNode(config, { chain, listen, maxPeers: 1, maxLightClients: 22 })
  const bootstrap = node.peer.network.addresses.map((address) => address.replace(/\/p2p\/.*/, ''))
  const clients = []
  for (let i = 0; i < 22; i++) {
    clients.push(await light({ ...config, bootstrap }, []))
    await clients[i].sync()
  }
  await reaches(await testNode(config, { peers: [node.address] }), chain.head)
  for (const client of clients) expect((await client.sync()).epoch).toBe(chain.head.epoch)
  expect(clients.flatMap(({ warnings }) => warnings)).toEqual([])
})

test('with no room, the newest from the address with the most places goes, and never a configured peer', () => {
  const places = new Places({ full: 3, light: 0 })
  const seat = (peer, host) =>
    places.seat(
      { remotePeer: peer, remoteAddr: multiaddr(`/ip4/11.0.0.${host}/tcp/1`) },
      'full',
      (id) => id === 'ours',
    )
  const arrivals = [
    ['a1', 1],
    ['a2', 1],
    ['a3', 1],
    ['a4', 1],
    ['b', 2],
    ['c', 3],
    ['d', 4],
    ['ours', 1],
    ['e', 5],
  ]
  expect(arrivals.map((arrival) => seat(...arrival) ?? '-').join(' ')).toBe('- - - a4 a3 a2 d - a1')
})

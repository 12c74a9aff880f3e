// The relay's bounds, on loopback. Who may have a place depends on public addresses, and is tested in test/lab/.
import '../../src/runtime/polyfill.ts'
import { RELAY_V2_HOP_CODEC, RELAY_V2_STOP_CODEC } from '@libp2p/circuit-relay-v2'
import { identify } from '@libp2p/identify'
import { multiaddr } from '@multiformats/multiaddr'
import { expect, onTestFinished, test } from 'vitest'
import { randomBytes } from '../../src/core/bytes.ts'
import { Gate } from '../../src/net/gate.ts'
import { createHost } from '../../src/net/host.ts'
import { Line } from '../../src/net/line.ts'
import { boundRelay, relayGater, relayService } from '../../src/net/nat/relay.ts'
import { SOCKETS } from '../../src/transports/sockets.ts'
import { HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { until } from '../support/scratch.ts'

const LOOPBACK = '/ip4/127.0.0.1/tcp/0'

async function hostWith({ listen = [], services = {}, gater = {} } = {}) {
  const gate = new Gate([multiaddr(LOOPBACK)])
  const options = {
    transports: SOCKETS,
    seed: randomBytes(32),
    listen,
    announce: [],
    maxConnections: 99,
    gate,
    gater,
  }
  const host = await createHost(options, { identify: identify(), ...services })
  if (services.relay) boundRelay(host, host.services.relay)
  await host.start()
  onTestFinished(() => host.stop())
  return host
}

/** A relay, and a peer that holds a place at it. */
async function relayed() {
  const gater = {
    ...relayGater(
      () => relay,
      () => true,
    ),
    denyInboundRelayReservation: () => false,
  }
  const relay = await hostWith({ listen: [LOOPBACK], services: { relay: relayService() }, gater })
  const hidden = await hostWith({ listen: ['/p2p-circuit'] })
  const [address] = relay.getMultiaddrs()
  await hidden.dial(address)
  await until(() => hidden.getMultiaddrs().length > 0)
  return { relay, hidden, address: hidden.getMultiaddrs()[0] }
}

const LIMITED = { runOnLimitedConnection: true }

test('a circuit carries far more than libp2p allows by default, whole, with rests', async () => {
  const { relay, hidden, address } = await relayed()
  let received = 0
  await hidden.handle(
    '/bulk',
    async (stream) => {
      for await (const piece of stream) received += piece.length
    },
    LIMITED,
  )
  const connection = await (await hostWith()).dial(address)
  void Line.of(connection).send(await connection.newStream('/bulk', LIMITED), new Uint8Array(3_000_000))
  const streams = () => relay.getConnections().flatMap((each) => each.streams)
  await until(() => streams().some(({ readStatus }) => readStatus === 'paused'))
  await until(() => received === 3_000_000)
})

test('a circuit whose reader has stopped is closed, and is not held in memory', async () => {
  const { relay, hidden, address } = await relayed()
  const connection = await (await hostWith()).dial(address)
  await Line.of(connection).ping()
  const toRelay = hidden.getConnections(relay.peerId)[0]
  toRelay.streams.find(({ protocol }) => protocol === RELAY_V2_STOP_CODEC).pause()
  // Past the muxer's windows, straight into the circuit.
  connection.maConn.send(new Uint8Array(4_000_000))
  await until(() => connection.status !== 'open', 15_000)
  expect(toRelay.status).toBe('open')
})

test('a relay outlasts a caller that leaves while its circuit rests', async () => {
  const { relay, address } = await relayed()
  const caller = await hostWith()
  const connection = await caller.dial(address)
  await Line.of(connection).ping()
  connection.maConn.send(new Uint8Array(4_000_000))
  const [toCaller] = relay.getConnections(caller.peerId)
  const resting = await until(() =>
    toCaller.streams.find(
      ({ readStatus, readBufferLength }) => readStatus === 'paused' && readBufferLength > 0,
    ),
  )
  toCaller.maConn.onTransportClosed()
  await until(() => resting.readBufferLength === 0)
  await (await hostWith()).dial(address)
})

test("a place is asked for on the lasting connection, and not on one as brief as AutoNAT's", async () => {
  const relay = await hostWith({ listen: [LOOPBACK], services: { relay: relayService() } })
  const hidden = await hostWith({ services: { parts: (components) => ({ components }) } })
  const [address] = relay.getMultiaddrs()
  const lasting = await hidden.dial(address)
  await hidden.dial(address, { force: true })
  const asked = []
  hidden.use(RELAY_V2_HOP_CODEC, (stream, connection, next) => {
    asked.push(connection.id)
    next(stream, connection)
  })
  await hidden.services.parts.components.transportManager.listen([multiaddr('/p2p-circuit')])
  await until(() => hidden.getMultiaddrs().length > 0)
  expect(asked).toEqual([lasting.id])
})

test('one caller has eight circuits, and a place is free again when its peer leaves', async () => {
  const { relay, hidden, address } = await relayed()
  const caller = await hostWith({ gater: { denyDialMultiaddr: () => false } })
  const others = await Promise.all(Array.from({ length: 8 }, () => hostWith({ listen: ['/p2p-circuit'] })))
  for (const other of others) await other.dial(relay.getMultiaddrs()[0])
  await until(() => others.every((other) => other.getMultiaddrs().length > 0))
  for (const other of others) await caller.dial(other.getMultiaddrs()[0])
  await expect(caller.dial(address)).rejects.toThrow('PERMISSION_DENIED')
  await hidden.stop()
  await until(() => relay.services.relay.reservations.size === 8)
})

test('a node gives no place to a peer from nearby, and takes no call from a relay that it did not ask', async () => {
  const node = await testNode(networkAt(0, HOUR_MS))
  const address = multiaddr(node.address)
  await expect(hostWith({ listen: [`${address}/p2p-circuit`] })).rejects.toThrow('PERMISSION_DENIED')
  const stranger = await hostWith({ listen: [LOOPBACK], services: { relay: relayService() } })
  const stream = await (await stranger.dial(address))
    .newStream(RELAY_V2_STOP_CODEC)
    .catch(() => ({ status: 'reset' }))
  await until(() => stream.status === 'reset', 5000)
  expect(stranger.services.relay.reservations.size).toBe(0)
})

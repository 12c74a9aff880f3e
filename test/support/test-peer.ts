// A libp2p peer that sends and answers whatever a test tells it to. It talks only to the test's own nodes.
import '../../src/runtime/polyfill.ts'
import { identify } from '@libp2p/identify'
import { multiaddr } from '@multiformats/multiaddr'
import { onTestFinished } from 'vitest'
import { concat, randomBytes, toHex } from '../../src/core/bytes.ts'
import { serve } from '../../src/engine/serve.ts'
import { Gate } from '../../src/net/gate.ts'
import { gossipService, joinTopics } from '../../src/net/gossip.ts'
import { createHost } from '../../src/net/host.ts'
import { decodeRequest, encodeResponse } from '../../src/net/messages.ts'
import { requestProtocol, topicName } from '../../src/net/names.ts'
import { request } from '../../src/net/requests.ts'
import { SOCKETS } from '../../src/transports/sockets.ts'
import { until } from './scratch.ts'

export const STALL = Symbol('stall')

/** What an honest node with this test chain would answer. */
export function honestly(chain, message) {
  let totalWork = 0n
  const entries = chain.epochs.map((proved) => {
    totalWork += proved.work
    return { ...proved, totalWork }
  })
  const source = {
    head: entries.at(-1) ?? null,
    oldest: 0,
    entry: (epoch) => entries[epoch],
    epochBytes: (epoch) => entries[epoch],
    original: () => undefined,
    stateAt: (epoch) => chain.trees[epoch],
    findDelta: (id) =>
      entries
        .flatMap(({ deltas, deltaIds }) => deltas.filter((_, i) => toHex(deltaIds[i]) === toHex(id)))
        .map((bytes) => ({ bytes }))[0],
  }
  const engine = { pool: { find: () => undefined, buffer: { bids: [] } }, chain: { open: chain.open } }
  return serve(message, source, engine, Date.now())
}

/** `answer` returns or resolves to a response, raw bytes, or STALL. Without it the peer serves no requests. */
export async function testPeer(
  answer = undefined,
  { hasNotaries = false, listen = ['/ip4/127.0.0.1/tcp/0'] } = {},
) {
  const options = {
    seed: randomBytes(32),
    listen,
    announce: [],
    maxConnections: 50,
    gate: new Gate(listen.map((address) => multiaddr(address))),
  }
  const host = await createHost(
    { ...options, transports: SOCKETS },
    { identify: identify(), pubsub: gossipService('test') },
  )
  const asked = []
  const heard = []
  if (answer) {
    await host.handle(requestProtocol('test'), async (stream) => {
      const pieces = []
      for await (const piece of stream) pieces.push(piece.subarray())
      const message = decodeRequest(concat(...pieces))
      asked.push(message)
      const response = await answer(message)
      if (response === STALL) return
      stream.send(response instanceof Uint8Array ? response : encodeResponse(message.type, response))
      await stream.close()
    })
  }
  await host.start()
  onTestFinished(() => host.stop())
  const { pubsub } = host.services
  const judge = async (topic, bytes) => {
    heard.push({ topic, bytes })
    return 'ignore'
  }
  joinTopics(pubsub, 'test', { judge, hasNotaries, isBanned: () => false, onFlood: () => {} })

  return {
    host,
    asked,
    heard,
    id: host.peerId.toString(),
    address: host.getMultiaddrs()[0].toString(),
    isConnected: () => host.getConnections().length > 0,
    async join(node) {
      const connection = await host.dial(multiaddr(node.address))
      // Gossip has a stream each way, and what is published before ours is open is lost.
      const canPublish = () =>
        pubsub.getSubscribers(topicName('test', 'checkpoint')).length > 0 &&
        pubsub.streamsOutbound.has(connection.remotePeer.toString())
      await until(() => connection.status !== 'open' || canPublish())
      return connection
    },
    publish: (topic, bytes) => pubsub.publish(topicName('test', topic), bytes),
    request: (message) => request(host, 'test', host.getPeers()[0].toString(), message),
  }
}

export const serving = (chain) => testPeer((message) => honestly(chain, message))

/** An answer whose claimed tip, if it has one, is changed. */
export const withTip = (answer, changes) =>
  answer.tip ? { ...answer, tip: { ...answer.tip, ...changes } } : answer

/** It claims no chain, vouches for the true one, and answers each range with a valid fork that cost it one delta. */
export function swappingHelper(truth) {
  let fork = truth
  return testPeer((message) => {
    if (message.type === 'status') return { tip: null, oldest: 0, nowMs: Date.now() }
    if (message.type === 'marks') return honestly(truth, message)
    if (message.type === 'epochs') {
      fork = truth.fork(message.from).skip(message.count - 1)
      fork.write('forged', 0)
    }
    return honestly(fork, message)
  })
}

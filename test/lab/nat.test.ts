import { expect } from 'vitest'
import { addressOf, eventually, labTest, nodeOn, PORT } from '../support/lab.ts'
import { networkAt } from '../support/nodes.ts'
import { joindag, json, networkFile } from '../support/processes.ts'

const INSIDE = '192.168.1.2'

/** A public node, and a node behind each of two routers. The last one builds, so the others' writes must reach it. */
async function behindRouters(lab, internet, kinds) {
  const network = await networkFile(networkAt(0, 1000))
  const hosts = [await lab.host(internet, '11.0.0.1')]
  for (const [i, kind] of kinds.entries())
    hosts.push(await lab.host(await lab.router(internet, `11.0.0.${i + 2}`, kind), INSIDE))
  const peer = ['--peer', addressOf(hosts[0])]
  const [relay, a, b] = await Promise.all(
    [[], peer, [...peer, '--builder']].map((args, i) => nodeOn(hosts[i], network, args)),
  )
  return { network, relay, a, b }
}

const relayedAddressOf = async (node) =>
  (await node.status()).addresses.find((each) => each.includes('p2p-circuit'))

async function lightRead(lab, internet, network, node) {
  const reader = await lab.host(await lab.router(internet, '11.0.0.9', 'symmetric'), INSIDE)
  const address = await relayedAddressOf(node)
  const args = ['light', 'get', 'log', 'test', 'chat', '--network', network, '--peer', address]
  return eventually(async () => (await joindag(args, { through: reader.through })).stdout.includes('hello'))
}

labTest(
  'peers behind two port-restricted NATs punch a hole, and go on when their relay has gone',
  async (lab, internet) => {
    const { network, relay, a, b } = await behindRouters(lab, internet, [
      'port-restricted',
      'port-restricted',
    ])
    await eventually(
      async () => (await a.linkTo(b))?.path === 'punched' && (await b.linkTo(a))?.path === 'punched',
    )
    await eventually(async () => (await a.status()).reach.how === 'relay')
    expect((await a.status()).reach).toEqual({ how: 'relay', natAddress: '11.0.0.2', relays: [relay.id] })
    expect((await relay.status()).reach).toEqual({ how: 'direct', natAddress: null, relays: [] })
    await a.write('hello')
    await lightRead(lab, internet, network, a)

    await relay.end('SIGKILL')
    const before = await b.accepted()
    await a.write('through the hole')
    await eventually(async () => (await b.accepted()) > before && (await a.holds('through the hole')))
    await eventually(async () => (await a.status()).reach.how === 'none')
  },
)

for (const kinds of [
  ['symmetric', 'symmetric'],
  ['symmetric', 'port-restricted'],
  ['resetting', 'resetting'],
]) {
  labTest(`peers behind a ${kinds.join(' and a ')} NAT gossip through the relay`, async (lab, internet) => {
    const { network, relay, a, b } = await behindRouters(lab, internet, kinds)
    await eventually(async () => (await a.linkTo(b))?.path === 'relayed' && (await a.status()).synced)
    const before = await b.accepted()
    await a.write('hello')
    await eventually(async () => (await b.accepted()) > before && (await a.holds('hello')))
    await eventually(async () => (await a.status()).reach.how === 'relay')
    await lightRead(lab, internet, network, a)
    expect([(await a.linkTo(b)).path, (await relay.linkTo(a)).path]).toEqual(['relayed', 'direct'])
  })
}

labTest(
  'a relay that has gone is no longer given out, though a peer has seen the node there',
  async (lab, internet) => {
    const network = await networkFile(networkAt(0, 1000))
    const behindNat = async (ip, peers) =>
      nodeOn(
        await lab.host(await lab.router(internet, ip, 'symmetric'), INSIDE),
        network,
        peers.flatMap((peer) => ['--peer', peer]),
      )
    const outside = await lab.host(internet, '11.0.0.1')
    const relay = await nodeOn(outside, network)
    const first = await behindNat('11.0.0.2', [addressOf(outside)])
    // The second calls the first through the relay before it has a place there itself.
    const second = await behindNat('11.0.0.3', [
      addressOf(outside),
      await eventually(() => relayedAddressOf(first)),
    ])
    await eventually(async () => (await second.linkTo(first)) && relayedAddressOf(second))
    await relay.end('SIGKILL')
    await eventually(async () => (await second.status()).reach.how === 'none')
    expect(await relayedAddressOf(second)).toBeUndefined()
  },
)

labTest(
  'a node whose router forwards its port finds that out, and announces the outer address',
  async (lab, internet) => {
    const network = await networkFile(networkAt(0, 1000))
    const outside = await lab.host(internet, '11.0.0.1')
    const inside = await lab.host(
      await lab.router(internet, '11.0.0.2', 'port-restricted', `${INSIDE}:${PORT}`),
      INSIDE,
    )
    await nodeOn(outside, network)
    const node = await nodeOn(inside, network, ['--peer', addressOf(outside)])
    await eventually(async () =>
      (await node.status()).addresses.includes(`/ip4/11.0.0.2/tcp/${PORT}/p2p/${node.id}`),
    )
    expect(await json(['status', '--api', node.url], inside)).toMatchObject({
      reach: { how: 'direct', natAddress: '11.0.0.2' },
    })
    expect((await joindag(['status', '--api', node.url], inside)).stdout).toMatch(
      /reachable +yes, directly, behind NAT at 11\.0\.0\.2/,
    )
  },
)

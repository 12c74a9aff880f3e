import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { copyFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, onTestFinished } from 'vitest'
import { addressOf, eventually, labTest, nodeOn, PORT } from '../support/lab.ts'
import { networkAt } from '../support/nodes.ts'
import { json, networkFile } from '../support/processes.ts'
import { scratchDir } from '../support/scratch.ts'

const networkWith = (...bootstrap) => networkFile({ ...networkAt(0, 1000), bootstrap })
const hostsAt = (lab, wire, prefix, count) =>
  Promise.all(Array.from({ length: count }, (_, i) => lab.host(wire, `${prefix}.${i + 1}`)))

labTest(
  'public servers that were given one meet each other, and one that moves is found again',
  async (lab, internet) => {
    const hosts = await hostsAt(lab, internet, '11.0.0', 3)
    const network = await networkWith(addressOf(hosts[0]))
    const [first, a, b] = await Promise.all(
      hosts.map((host, i) => nodeOn(host, network, i === 0 ? ['--builder'] : [])),
    )
    await eventually(async () => (await a.linkTo(b)) && (await first.status()).head)
    for (const node of [first, a, b])
      await eventually(async () => (await node.status()).reach.how === 'direct')

    // A second address leaves the connections as they are, so only an announcement can tell the peers of it.
    hosts[2].sh('ip addr add 11.0.1.3/16 dev eth0')
    await eventually(() => b.stderr.includes('/ip4/11.0.1.3/'))
    await b.write('moved')
    await eventually(() => a.holds('moved'))
    hosts[2].nft(
      'table ip quiet { chain out { type filter hook output priority 0; oifname "eth0" ct state new drop; }; }',
    )
    hosts[2].sh('ip addr del 11.0.0.3/24 dev eth0')
    await eventually(async () => (await a.linkTo(b))?.address.startsWith('/ip4/11.0.1.3/'))
  },
)

labTest('a call by WebSocket shows that a node can be reached', async (lab, internet) => {
  const hosts = await hostsAt(lab, internet, '11.0.0', 2)
  const network = await networkWith()
  const server = await nodeOn(hosts[0], network, ['--listen', '/ip4/0.0.0.0/tcp/7705/ws', '--no-discovery'])
  const only = ['--peer', '/ip4/11.0.0.1/tcp/7705/ws', '--no-discovery']
  const caller = await nodeOn(hosts[1], network, only)
  await eventually(() => server.linkTo(caller))
  expect((await server.status()).reach.how).toBe('direct')
})

labTest(
  'a name for the bootstrap peer serves a LAN, and that peer knows the name for its own',
  async (lab, lan) => {
    const hosts = await hostsAt(lab, lan, '10.0.0', 3)
    for (const host of hosts) host.overlay('/etc/hosts', `${hosts[0].ip} boot.lan\nfd00::1 boot.lan\n`)
    const network = await networkWith(`/dns/boot.lan/tcp/${PORT}`)
    const first = await nodeOn(hosts[0], network, ['--builder'])
    await eventually(async () => (await first.status()).head)
    const [a, b] = await Promise.all(hosts.slice(1).map((host) => nodeOn(host, network)))
    await eventually(() => a.linkTo(b))
    expect((await a.status()).reach.how).toBe('local')
  },
)

labTest('a /dnsaddr leads a node and a light client to all the peers that it lists', async (lab, lan) => {
  const hosts = await hostsAt(lab, lan, '10.0.0', 3)
  const network = await networkWith()
  const servers = await Promise.all(hosts.slice(0, 2).map((host) => nodeOn(host, network, ['--builder'])))
  hosts[2].overlay('/etc/hosts', `${hosts[1].ip} second.lan\n`)
  const records = {
    '_dnsaddr.net.lan': [
      `dnsaddr=${addressOf(hosts[0])}`,
      'dnsaddr=/dnsaddr/more.lan',
      'dnsaddr=junk',
      'v=spf1',
    ],
    '_dnsaddr.more.lan': [
      `dnsaddr=/dns4/second.lan/tcp/${PORT}/p2p/${servers[1].id}`,
      'dnsaddr=/dnsaddr/net.lan',
    ],
  }
  const [program, ...through] = hosts[2].through
  const script = fileURLToPath(new URL('../support/txt-server.js', import.meta.url))
  const dns = spawn(program, [...through, process.execPath, script, JSON.stringify(records)])
  onTestFinished(() => dns.kill())
  await once(dns.stdout, 'data')

  const peer = ['--peer', '/dnsaddr/net.lan']
  const node = await nodeOn(hosts[2], network, [...peer, '--no-discovery'])
  await eventually(async () => (await node.linkTo(servers[0])) && (await node.linkTo(servers[1])))
  expect((await json(['light', 'status', '--network', network, ...peer], hosts[2])).epoch).toBeGreaterThan(0)
})

labTest('with --mdns, peers of one network find each other with no address', async (lab, lan) => {
  const hosts = await hostsAt(lab, lan, '10.0.0', 2)
  const network = await networkWith()
  const [a, b] = await Promise.all(hosts.map((host) => nodeOn(host, network, ['--mdns', '--no-discovery'])))
  await eventually(() => a.linkTo(b))
})

labTest(
  'a peer that lost power and is back gossips on its new connection, and the dead one goes',
  async (lab, lan) => {
    const hosts = await hostsAt(lab, lan, '10.0.0', 3)
    const network = await networkWith(addressOf(hosts[0]))
    const builder = await nodeOn(hosts[0], network, ['--builder', '--log-level', 'debug'])
    const before = await nodeOn(hosts[1], network)
    await eventually(async () => (await before.status()).synced)
    const dataDir = scratchDir()
    copyFileSync(join(before.dataDir, 'peer.key'), join(dataDir, 'peer.key'))
    hosts[2].sh('ip link set eth0 down')
    const after = await nodeOn(hosts[2], network, [], { dataDir })
    hosts[1].sh('ip link set eth0 down')
    await before.end('SIGKILL')
    hosts[2].sh('ip link set eth0 up')

    await after.write('back')
    await eventually(() => after.holds('back'))
    expect((await builder.linkTo(after)).address).toContain(hosts[2].ip)
    // Left to its timeouts, the builder would have dropped the peer for stalling, new connection and all.
    expect(builder.stderr).not.toContain('dropped a peer')
    await eventually(async () =>
      /kind="checkpoint",verdict="accept"/.test((await hosts[2].curl(`${after.url}/metrics`)).body),
    )
  },
)

import { once } from 'node:events'
import { createServer } from 'node:net'
import { multiaddr } from '@multiformats/multiaddr'
import { expect, onTestFinished, test } from 'vitest'
import { portOf } from '../../src/net/address.ts'
import { startNode } from '../../src/node/node.ts'
import { DEFAULT_SETTINGS } from '../../src/node/settings.ts'
import { HOUR_MS, networkAt, testNode, threads } from '../support/nodes.ts'

const config = networkAt(0, HOUR_MS)

test.each(['', '/ws'])(
  'a node whose last port is taken while it starts takes another: tcp%s',
  async (kind) => {
    const listen = [`/ip4/127.0.0.1/tcp/0${kind}`]
    const first = await testNode(config, { listen })
    await first.stop()
    const port = portOf(multiaddr(first.address))
    const thief = createServer()
    onTestFinished(() => thief.close())
    const taken = once(thief, 'listening')
    let asked = 0
    const surroundings = {
      config,
      // The node asks for this after it has found the port free, and before it listens.
      get threads() {
        if (asked++ === 0) thief.listen(port, '127.0.0.1')
        return threads
      },
    }
    const settings = { ...DEFAULT_SETTINGS, api: '127.0.0.1:0', logLevel: 'silent', dataDir: first.dataDir }

    const node = await startNode({ ...settings, listen }, surroundings)
    await taken
    expect(portOf(multiaddr(node.peer.network.addresses[0]))).not.toBe(port)
    await node.stop()

    // A port that the operator named is never given up.
    const named = startNode({ ...settings, listen: [`/ip4/127.0.0.1/tcp/${port}${kind}`] }, surroundings)
    await expect(named).rejects.toMatchObject({ code: 'PORT_IN_USE' })
  },
)

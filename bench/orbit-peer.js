// One OrbitDB peer in a process of its own, set up as its getting-started guide has it, but on loopback alone.
import '../dist/runtime/polyfill.js'
import { join } from 'node:path'
import { gossipsub } from '@chainsafe/libp2p-gossipsub'
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { bitswap } from '@helia/block-brokers'
import { Helia } from '@helia/utils'
import { identify } from '@libp2p/identify'
import { tcp } from '@libp2p/tcp'
import { multiaddr } from '@multiformats/multiaddr'
import { createOrbitDB } from '@orbitdb/core'
import { LevelBlockstore } from 'blockstore-level'
import { MemoryDatastore } from 'datastore-core'
import { createLibp2p } from 'libp2p'

const [dir, writes, peer, database] = process.argv.slice(2)
const libp2p = await createLibp2p({
  addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  services: { identify: identify(), pubsub: gossipsub({ allowPublishToZeroTopicPeers: true }) },
})
// What `createHelia` builds, without its public gateways or the WebRTC binary that its package downloads.
const ipfs = new Helia({
  datastore: new MemoryDatastore(),
  libp2p,
  blockstore: new LevelBlockstore(join(dir, 'blocks')),
  blockBrokers: [bitswap()],
  routers: [],
})
await ipfs.start()
const orbit = await createOrbitDB({ ipfs, directory: join(dir, 'orbit') })
process.on('disconnect', () => process.exit())

if (peer) {
  const start = performance.now()
  await libp2p.dial(multiaddr(peer))
  const db = await orbit.open(database)
  // Its head arrives only once every entry behind it has been fetched and verified.
  await new Promise((resolve, reject) => db.events.on('update', resolve).on('error', reject))
  const ms = performance.now() - start
  process.send({ ms, entries: (await db.all()).length })
} else {
  const db = await orbit.open('bench', { type: 'keyvalue' })
  for (let i = 0; i < Number(writes); i++) await db.put(`o${i}`, new Uint8Array(32).fill(i))
  process.send({ peer: libp2p.getMultiaddrs()[0].toString(), database: db.address })
}

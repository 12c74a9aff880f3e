// A light client's first read, in a process of its own. As for Autobase, the clock starts once the modules are loaded.
import { LightClient } from '../dist/exports/light.js'

const [dataDir, network, peer, objId] = process.argv.slice(2)
process.on('disconnect', () => process.exit())

const openedMs = performance.now()
const client = await LightClient.open({ network, peers: [peer], dataDir })
const { epoch, records } = await client.get({ tag: 'obj', objId })
process.send({ firstReadMs: performance.now() - openedMs, epoch, records: records.length })

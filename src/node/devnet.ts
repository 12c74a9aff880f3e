import { createServer } from 'node:net'
import { join } from 'node:path'
import { DEFAULT_ENCLAVE_API, type Endpoint, formatEndpoint, parseEndpoint } from '../client/endpoint.ts'

import { dataFiles } from '../files/data-dir.ts'
import { writeNetworkFile } from '../files/network-file.ts'
import { ChainStore, chainPath } from '../store/chain-store.ts'
import { Database } from '../store/database.ts'
import { ThreadPool } from '../threads/thread-pool.ts'
import { createLog } from './log.ts'
import { type RunningNode, rebasedNetwork, startNode } from './node.ts'
import { DEFAULT_SETTINGS } from './settings.ts'

const NAME = 'devnet'

export interface DevnetOptions {
  dataDir: string
  peers: number
  builders: number
  epochMs: number
  /** The first peer's API; the others take the next ports. Without it, 7700 and on, or any that are free. */
  api?: string
  /** The first peer's enclave API. Without it, 7800 or any that is free. */
  enclaveApi?: string
}

export interface Devnet {
  nodes: RunningNode[]
  networkFile: string
  /** Settles when every node has stopped. A fault in one stops them all. */
  stopped: Promise<void>
}

async function nextEpochIn(dataDir: string): Promise<number> {
  if (!Database.exists(chainPath(dataDir))) return 0
  const store = await ChainStore.open(dataDir, { network: NAME })
  await store.close()
  return (store.head?.epoch ?? -1) + 1
}

/** The endpoint, or port 0 on its host if it is taken. */
function freeOrAny(endpoint: Endpoint): Promise<string> {
  return new Promise((resolve) => {
    const probe = createServer().once('error', () => resolve(formatEndpoint({ ...endpoint, port: 0 })))
    probe.listen(endpoint, () => probe.close(() => resolve(formatEndpoint(endpoint))))
  })
}

/** Real peers over loopback TCP, in this process. The first hosts the logs, and the last ones build. */
export async function startDevnet(
  { dataDir, peers, builders, epochMs, api, enclaveApi }: DevnetOptions,
  signal: AbortSignal,
): Promise<Devnet> {
  const dirs = Array.from({ length: peers }, (_, i) => join(dataDir, `peer-${i + 1}`))
  let nextEpoch = 0
  for (const dir of dirs) nextEpoch = Math.max(nextEpoch, await nextEpochIn(dir))
  const config = rebasedNetwork(NAME, nextEpoch, epochMs)
  const threads = new ThreadPool()
  const log = createLog({ logLevel: 'warn', logFormat: 'text' })
  const first = parseEndpoint(api ?? DEFAULT_SETTINGS.api)

  const nodes: RunningNode[] = []
  async function stop(): Promise<void> {
    await Promise.allSettled(nodes.map((node) => node.stop()))
    await threads.close()
  }

  try {
    for (const [i, dir] of dirs.entries()) {
      const own = {
        ...DEFAULT_SETTINGS,
        dataDir: dir,
        builder: i >= peers - builders,
        peers: nodes.map((node) => node.peer.network.addresses[0]!),
        registry: i === 0,
        attest: i === 0,
      }
      const ports = await Promise.all([
        api && i === 0 ? api : freeOrAny({ ...first, port: first.port && first.port + i }),
        i === 0 ? (enclaveApi ?? freeOrAny(first.port ? parseEndpoint(DEFAULT_ENCLAVE_API) : first)) : null,
      ])
      const node = await startNode(
        { ...own, api: ports[0], enclaveApi: ports[1] },
        { config, threads, log: log.child({ node: i + 1 }) },
      )
      nodes.push(node)
    }
    const networkFile = dataFiles(dataDir).network
    await writeNetworkFile(networkFile, { ...config, bootstrap: [nodes[0]!.peer.network.addresses[0]!] })
    // Only now, since each node that starts needs the addresses of those before it.
    if (signal.aborted) void stop()
    signal.addEventListener('abort', stop)
    return { nodes, networkFile, stopped: Promise.race(nodes.map((node) => node.stopped)).finally(stop) }
  } catch (error) {
    await stop()
    throw error
  }
}

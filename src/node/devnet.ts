import { join } from 'node:path'
import { formatEndpoint, parseEndpoint } from '../api/endpoint.ts'
import { codeOf } from '../core/refusal.ts'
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

/** Real peers over loopback TCP, in this process. The last ones build. */
export async function startDevnet(
  { dataDir, peers, builders, epochMs, api }: DevnetOptions,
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
      const startOn = (port: number): Promise<RunningNode> =>
        startNode(
          {
            ...DEFAULT_SETTINGS,
            dataDir: dir,
            api: formatEndpoint({ ...first, port }),
            builder: i >= peers - builders,
            peers: nodes.map((node) => node.peer.network.addresses[0]!),
          },
          { config, threads, log: log.child({ node: i + 1 }) },
        )
      const node = await startOn(first.port && first.port + i).catch((error) => {
        if (codeOf(error) !== 'PORT_IN_USE' || (api && i === 0)) throw error
        return startOn(0)
      })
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

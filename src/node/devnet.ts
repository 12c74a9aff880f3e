import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { DEFAULT_ENCLAVE_API, type Endpoint, formatEndpoint, parseEndpoint } from '../client/endpoint.ts'
import { toHex } from '../core/bytes.ts'
import { signatures } from '../core/crypto/select.ts'
import { dataFiles } from '../files/data-dir.ts'
import { writeNetworkFile } from '../files/network-file.ts'
import { ensureSecret } from '../files/secret-file.ts'
import type { Notaries } from '../protocol/notaries/set.ts'
import { ChainStore, chainPath } from '../store/chain-store.ts'
import { loadPeers } from '../store/local-records.ts'
import { ThreadPool } from '../threads/thread-pool.ts'
import { createLog } from './log.ts'
import { type RunningNode, startNode } from './node.ts'
import { isFree, lastNetwork, resumedNetwork, withBootstrap } from './own-network.ts'
import { DEFAULT_SETTINGS } from './settings.ts'

const NAME = 'devnet'

export interface DevnetOptions {
  dataDir: string
  peers: number
  builders: number
  /** The first so many peers are notaries, and they alone build. With 0 the network is open. */
  notaries: number
  epochMs: number
  /** The first peer's API; the others take the next ports. Without it, 7700 and on, or any that are free. */
  api?: string
  /** The first peer's enclave API. Without it, 7800 or any that is free. */
  enclaveApi?: string
}

export interface Devnet {
  nodes: RunningNode[]
  networkFile: string
  /** The first epoch of this run. */
  firstEpoch: number
  /** Settles when every node has stopped. A fault in one stops them all. */
  stopped: Promise<void>
}

/** What `use` gives for each peer that has a store. */
async function withStores<T>(dirs: string[], use: (store: ChainStore) => Promise<T>): Promise<T[]> {
  const results: T[] = []
  for (const dir of dirs.filter((each) => existsSync(chainPath(each)))) {
    const store = await ChainStore.open(dir, { network: NAME })
    results.push(await use(store).finally(() => store.close()))
  }
  return results
}

/** The same keys as in the last run go on serving. Any others take over at the next epoch. */
async function notariesIn(dirs: string[], last: Notaries | undefined, nextEpoch: number): Promise<Notaries> {
  const seeds = await Promise.all(dirs.map((dir) => ensureSecret(dataFiles(dir).nodeKey)))
  const keys = seeds.map((seed) => toHex(signatures.current.signer(seed).publicKey))
  return last?.keys.join() === keys.join() && last.from <= nextEpoch ? last : { keys, from: nextEpoch }
}

/** The endpoint, or port 0 on its host if it is taken. */
async function freeOrAny(endpoint: Endpoint): Promise<string> {
  return formatEndpoint((await isFree(endpoint)) ? endpoint : { ...endpoint, port: 0 })
}

/** Real peers over loopback TCP, in this process. The first hosts the logs, and on an open network the last ones build. */
export async function startDevnet(
  { dataDir, peers, builders, notaries, epochMs, api, enclaveApi }: DevnetOptions,
  signal: AbortSignal,
): Promise<Devnet> {
  const dirs = Array.from({ length: peers }, (_, i) => join(dataDir, `peer-${i + 1}`))
  const found = await withStores(dirs, async ({ head, certificates, db }) => ({
    nextEpoch: (head?.epoch ?? -1) + 1,
    isCertified: !!certificates.latest,
    knowsOutsiders: loadPeers(db).length >= peers,
  }))
  const nextEpoch = Math.max(0, ...found.map((each) => each.nextEpoch))
  const networkFile = dataFiles(dataDir).network
  const log = createLog({ logLevel: 'warn', logFormat: 'text' })
  const last = await lastNetwork(dataDir)
  const hasFollowers = found.some(({ knowsOutsiders }) => knowsOutsiders)
  const config = resumedNetwork(last, { name: NAME, epochMs, nextEpoch, hasFollowers }, log)
  if (notaries > 0) config.notaries = await notariesIn(dirs.slice(0, notaries), last?.notaries, nextEpoch)
  // The start may yet fail, and the next one must not go back to notaries whom the stores have left behind.
  if (existsSync(networkFile)) await writeNetworkFile(networkFile, config)
  if (notaries === 0 && found.some(({ isCertified }) => isCertified)) {
    log.warn('without --notaries the devnet is open again, and gives up the certificates of its last run')
    await withStores(dirs, ({ certificates }) => certificates.clear())
  }
  const threads = new ThreadPool()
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
        builder: notaries === 0 && i >= peers - builders,
        notary: i < notaries,
        sync: 'full' as const,
        listen: ['/ip4/127.0.0.1/tcp/0', '/ip4/127.0.0.1/tcp/0/ws'],
        peers: nodes.map((node) => node.peer.network.addresses[0]!),
        apiOrigins: ['*'],
        registry: i === 0,
        attest: i === 0,
      }
      const ports = await Promise.all([
        api && i === 0 ? api : freeOrAny({ ...first, port: first.port && first.port + i }),
        i === 0 ? (enclaveApi ?? freeOrAny(first.port ? parseEndpoint(DEFAULT_ENCLAVE_API) : first)) : null,
      ])
      const node = await startNode(
        { ...own, api: ports[0], enclaveApi: ports[1] },
        { config, threads, nodeCount: peers, log: log.child({ node: i + 1 }) },
      )
      nodes.push(node)
    }
    await writeNetworkFile(networkFile, withBootstrap(config, nodes[0]!.peer.network.addresses))
    // Only now, since each node that starts needs the addresses of those before it.
    if (signal.aborted) void stop()
    signal.addEventListener('abort', stop)
    return {
      nodes,
      networkFile,
      firstEpoch: nextEpoch,
      stopped: Promise.race(nodes.map((node) => node.stopped)).finally(stop),
    }
  } catch (error) {
    await stop()
    throw error
  }
}

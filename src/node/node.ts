import '../runtime/polyfill.ts'
import { mkdir } from 'node:fs/promises'
import { basename } from 'node:path'
import type { Bytes } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { FIRST_RANGE_EPOCHS } from '../engine/sync/range-sizer.ts'
import { dataFiles } from '../files/data-dir.ts'
import { readNetworkFile, writeNetworkFile } from '../files/network-file.ts'
import { ensureSecret } from '../files/secret-file.ts'
import { explainFileError, replaceFile } from '../files/text-file.ts'
import { Proxies } from '../http/proxies.ts'
import { startApi } from '../http/server.ts'
import type { NetworkConfig } from '../net/network-config.ts'
import { Clock } from '../protocol/clock.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import type { RunningService, Service } from '../service/service.ts'
import { ChainStore, SOLO } from '../store/chain-store.ts'
import type { Database } from '../store/database.ts'
import { loadPeers } from '../store/local-records.ts'
import { ThreadPool } from '../threads/thread-pool.ts'
import { KeyRing } from './data-dir/key-ring.ts'
import { forgetRemovedChain, markShortLogs, OpenStores } from './data-dir/open-stores.ts'
import { connectionLimits } from './file-handles.ts'
import { logProblems, problemsOf } from './health.ts'
import { newLifetime } from './lifetime.ts'
import { createLog, type Logger } from './log.ts'
import {
  LOCAL_EPOCH_MS,
  lastNetwork,
  notePorts,
  onLastPorts,
  resumedNetwork,
  withBootstrap,
} from './own-network.ts'
import { createPeer, type Peer } from './peer.ts'
import { routesOf } from './routes/table.ts'
import { SERVICES } from './services.ts'
import { checkNeeds, type Settings } from './settings.ts'

export interface RunningNode {
  readonly peer: Peer
  /** `HOST:PORT`, with the port that was really bound. */
  readonly api: string
  /** Null if that service is off. */
  running<Running>(service: Service<never, Running>): Running | null
  /** Settles when the node has stopped, and rejects if a fault stopped it. */
  readonly stopped: Promise<void>
  stop(): Promise<void>
}

export interface Surroundings {
  /** Stops the node. */
  signal?: AbortSignal
  /** The rest are for several nodes in one process to share. */
  nodeCount?: number
  config?: NetworkConfig
  threads?: ThreadPool
  log?: Logger
}

async function soloNetwork(dataDir: string, { head, db }: ChainStore, log: Logger): Promise<NetworkConfig> {
  const own = {
    name: SOLO,
    epochMs: LOCAL_EPOCH_MS,
    nextEpoch: (head?.epoch ?? -1) + 1,
    hasFollowers: loadPeers(db).length > 0,
  }
  return resumedNetwork(await lastNetwork(dataDir), own, log)
}

export async function startNode(given: Settings, shared: Surroundings = {}): Promise<RunningNode> {
  const { dataDir } = given
  if (!dataDir) throw new Refusal('USAGE', 'a node needs a directory for its chain and keys; give --data-dir')
  return onLastPorts(dataDir, given.listen, (listen) => startIn(dataDir, { ...given, listen }, shared))
}

async function startIn(dataDir: string, given: Settings, shared: Surroundings): Promise<RunningNode> {
  const known = shared.config ?? (given.network ? await readNetworkFile(given.network) : undefined)
  if (!known && (given.peers.length > 0 || given.anchor)) {
    throw new Refusal(
      'USAGE',
      `${given.anchor ? '--anchor' : '--peer'} needs that network's file; give it with --network`,
    )
  }
  if (given.notary && !known?.notaries)
    throw new Refusal(
      'USAGE',
      '--notary needs a network file that names notaries; "joindag network init --notary" writes one',
    )
  checkNeeds(given)
  const limits = connectionLimits(given, shared.nodeCount)
  const settings = {
    ...given,
    builder: given.builder || given.notary || !known,
    maxPeers: limits.maxPeers,
    maxLightClients: limits.maxLightClients,
    enclaveMaxConnections: limits.enclaveApi,
  }
  const files = dataFiles(dataDir)
  const log = shared.log ?? createLog(settings)
  if (limits.wantedHandles)
    log.warn(
      limits,
      'the limit on open files is low, so the node takes fewer connections; raise it with "ulimit -n"',
    )

  const { onStop, end, stop, stopped } = newLifetime()
  try {
    await mkdir(dataDir, { recursive: true, mode: 0o700 }).catch((error) => {
      throw explainFileError(error, `make the data directory ${dataDir}`)
    })
    // A solo node has no peer to fetch its chain from, so it would begin a second one.
    if (known) await forgetRemovedChain(dataDir, log)
    const store = await ChainStore.open(dataDir, { network: known?.name ?? SOLO })
    onStop(() => store.close())
    const stores = new OpenStores(dataDir, log)
    if (!store.db.hasChecksums) await markShortLogs(dataDir)
    await stores.keep(store.db)
    const config = known ?? (await soloNetwork(dataDir, store, log))
    if (!config.notaries && store.certificates.latest)
      throw new Refusal(
        'WRONG_NETWORK',
        `notaries have certified the chain in ${dataDir}, and the network file names none; use the file that does`,
      )
    const threads = shared.threads ?? new ThreadPool(settings.threads)
    if (!shared.threads) onStop(() => threads.close())
    // A node that has missed epochs will verify them on every thread as soon as it has a peer.
    if (new Clock(config.schedule).epochAt(Date.now()) > (store.head?.epoch ?? -1) + FIRST_RANGE_EPOCHS)
      threads.warmUp()

    const keys = new KeyRing(store.db, dataDir)
    const secret = (name: string): Promise<Bytes> => keys.secret(name, log)
    const [nodeSeed, peerSeed] = [
      await secret(basename(files.nodeKey)),
      await secret(basename(files.peerKey)),
    ]
    const token = await ensureSecret(files.token)
    const onFault = (error?: unknown): void => void end(error).catch(() => undefined)
    const peer = await createPeer({
      settings,
      config,
      store,
      threads,
      log,
      nodeSeed,
      peerSeed,
      limits,
      proxies: new Proxies(settings.trustedProxies, log),
      isSolo: !known,
      onFault,
    })
    onStop(() => peer.stop())
    const services = new Map<unknown, unknown>()
    const hosted: RunningService[] = []
    const running = <Running>(service: Service<never, Running>): Running | null =>
      services.get(service) as Running
    const host = {
      ...peer,
      ...peer.setup,
      dataDir,
      running,
      secret,
      keep: (db: Database) => stores.keep(db),
      now: () => peer.engine.clock.timeAt(steadyMs()),
      onStop,
    }
    async function startService(service: Service<Settings>): Promise<void> {
      const one = await service.start(host)
      services.set(service, one)
      if (one) hosted.push(one)
      for (const [name, gauge] of Object.entries(one?.gauges ?? {})) peer.metrics.gauge(name, ...gauge)
    }
    peer.metrics.gauge('ready', '1 if /readyz succeeds', () =>
      Number(!problemsOf(peer, hosted).some(({ isBlocking }) => isBlocking)),
    )
    for (const service of SERVICES) if (!service.hasOwnPort) await startService(service)
    // The API's port is taken first and opened last, so that a busy one is reported before any peer is dialled.
    const api = await startApi(routesOf(peer, hosted, stores), {
      address: settings.api,
      maxConnections: limits.api,
      proxies: host.proxies,
      origins: settings.apiOrigins,
      token,
      log,
      onFault,
    })
    onStop(() => api.close())
    for (const service of SERVICES) if (service.hasOwnPort) await startService(service)
    await peer.start()
    for (const service of hosted) service.begin?.()
    await replaceFile(files.apiAddress, `${api.address}\n`)
    const { addresses } = peer.network
    if (settings.announce.length === 0) await notePorts(dataDir, addresses)
    if (!known) await writeNetworkFile(files.network, withBootstrap(config, addresses))
    api.open()
    const facts = { network: config.name, api: `http://${api.address}`, addresses, builder: settings.builder }
    log.info(Object.assign(facts, ...hosted.map(({ logged }) => logged)), 'started')
    onStop(logProblems(peer, hosted))
    onStop(stores.startPatrol(onFault))
    const onAbort = (): void => onFault()
    shared.signal?.addEventListener('abort', onAbort)
    onStop(async () => shared.signal?.removeEventListener('abort', onAbort))
    if (shared.signal?.aborted) onAbort()
    return { peer, api: api.address, running, stopped, stop }
  } catch (error) {
    await end(error)
    throw error
  }
}

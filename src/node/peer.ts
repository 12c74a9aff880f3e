import { type Bytes, fromHex, toHex } from '../core/bytes.ts'
import type { Signer } from '../core/crypto/backend.ts'
import { signatures } from '../core/crypto/select.ts'
import { Driver } from '../engine/driver.ts'
import type { Notice, Ref, Verdict } from '../engine/effects.ts'
import { Engine } from '../engine/engine.ts'
import type { Event } from '../engine/events.ts'
import { serve } from '../engine/serve.ts'
import { Network } from '../net/network.ts'
import type { NetworkConfig } from '../net/network-config.ts'
import type { Doubts } from '../protocol/clock.ts'
import type { Topic } from '../protocol/exchanges.ts'
import type { Write } from '../protocol/write.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import type { ChainStore } from '../store/chain-store.ts'
import { loadNotary, loadPast, loadWrites, savePast } from '../store/local-records.ts'
import { restoredMark, unmarkRestored } from '../store/restored.ts'
import type { ThreadPool } from '../threads/thread-pool.ts'
import { callHandlers } from './calls.ts'
import { Metrics } from './metrics.ts'
import { PeerBook } from './peer-book.ts'
import { logNotices } from './report.ts'
import { SERVICES } from './services.ts'
import { lanDiscovery, type TransportsSetup, transportsOf } from './transports.ts'

const MAX_WRITERS = 8
/** A smaller change in the engine's doubts is not worth a write. */
const NEWS_MS = 100

export interface PeerSetup extends TransportsSetup {
  config: NetworkConfig
  store: ChainStore
  threads: ThreadPool
  nodeSeed: Bytes
  peerSeed: Bytes
  /** It has no network file but its own. */
  isSolo: boolean
  /** The peer cannot go on: its disk failed, or it has a bug. */
  onFault(error: unknown): void
}

/** An engine joined to its store and its network. */
export interface Peer {
  readonly setup: PeerSetup
  readonly engine: Engine
  readonly network: Network
  readonly metrics: Metrics
  readonly signer: Signer
  start(): Promise<void>
  stop(): Promise<void>
  submit(bytes: Bytes): Promise<Verdict>
  /** The verdict comes once the write is on disk. */
  write(write: Write): Promise<Verdict>
  /** Gives the engine an operator's command, and returns its verdict. */
  ask(event: (ref: Ref) => Event): Promise<Verdict>
  switchTo(transcript: Bytes): void
  /** Returns a function that ends the subscription. */
  subscribe(listener: (notice: Notice) => void): () => void
}

export async function createPeer(setup: PeerSetup): Promise<Peer> {
  const { settings, config, store, threads, log, nodeSeed } = setup
  const { anchor, discovery } = settings
  const signer = signatures.current.signer(nodeSeed)
  const book = new PeerBook(store.db, (error) => driver.fail(error))

  async function judge(kind: 'delta' | 'checkpoint' | 'vote', event: (ref: Ref) => Event): Promise<Verdict> {
    const verdict = await driver.ask(event)
    metrics.countMessage(kind, verdict)
    return verdict
  }

  const gossiped = (topic: Topic, bytes: Bytes, from: string): Promise<Verdict> =>
    typeof topic === 'string'
      ? judge(topic, (ref) => ({ kind: topic, ref, bytes, from }))
      : judge('delta', (ref) => ({ kind: 'delta', ref, bytes, from, topic }))

  const sources = SERVICES.flatMap((service) => service.peersOf?.(settings) ?? [])
  const network: Network = await Network.create(
    {
      ...settings,
      transports: transportsOf(setup),
      lanDiscovery: settings.mdns ? await lanDiscovery(config.name) : undefined,
      name: config.name,
      hasNotaries: config.notaries !== undefined,
      seed: setup.peerSeed,
      peers: [...new Set([...settings.peers, ...config.bootstrap])],
      sources,
      remembered: discovery ? book.addresses : [],
    },
    {
      judge: async (...message) => (await gossiped(...message)).verdict,
      async serve(request, peer) {
        if (request.type === 'submit') {
          const verdict = await judge('delta', (ref) => ({
            kind: 'delta',
            ref,
            bytes: request.delta,
            from: peer,
          }))
          return { refusal: 'code' in verdict ? verdict : null }
        }
        if (request.type === 'status') driver.send({ kind: 'holding', peer, holding: request })
        if (request.type === 'proof') await store.warm(request.keys)
        return serve(request, store, engine, engine.timekeeper.reportedMs(steadyMs()))
      },
      onPeerUp(peer) {
        log.debug({ peer }, 'peer connected')
        driver.send({ kind: 'peer-up', peer })
      },
      onPeerDown(peer) {
        log.debug({ peer }, 'peer left')
        driver.send({ kind: 'peer-down', peer })
      },
      onMet: (peer, [address]) => book.note(peer, address!),
      onRecount: () => driver.send({ kind: 'configured', peers: network.configuredCount }),
      onMoved: () => log.info({ addresses: network.addresses }, 'its addresses have changed'),
      onBan(peer, reason) {
        metrics.bans.inc()
        log.warn({ peer, reason }, 'dropped a peer')
      },
      onWarning: (message, fields) => log.warn(fields, message),
      onFault: (error) => driver.fail(error),
    },
  )

  let isRestored = restoredMark(store.db) !== undefined
  const past = loadPast(store.db)
  const writer = toHex(signer.publicKey)
  if (!past.writers.includes(writer)) {
    past.writers = [...past.writers, writer].slice(-MAX_WRITERS)
    await savePast(store.db, past)
  }
  const engine: Engine = new Engine({
    isSolo: setup.isSolo,
    lastRun: { ...past },
    schedule: config.schedule,
    policy: { reorgWindow: settings.reorgWindow, finalityMs: settings.finalityMs, anchor },
    retainEpochs: settings.retention,
    skewMs: settings.clockSkewMs,
    isBuilder: settings.builder,
    notaries: config.notaries
      ? { network: config.name, first: config.notaries, notes: store.certificates.notes }
      : null,
    notary: settings.notary ? { signer, record: loadNotary(store.db) } : null,
    chain: store,
    shiftMs: Date.now() - steadyMs(),
    sync: {
      configuredPeers: network.configuredCount,
      isRestored: isRestored && (!setup.isSolo || book.addresses.length > 0),
      snapshotAfter: settings.sync === 'snapshot' ? (root) => store.snapshotPosition(root) : null,
    },
    outbox: {
      writes: await loadWrites(store.db),
      publicKey: signer.publicKey,
      formerKeys: past.writers.map((key) => fromHex(key)),
      includes: (epoch, id) => store.includes(epoch, id),
      deltasOf: (epoch) => store.epochBytes(epoch)!.deltas,
    },
  })
  const metrics: Metrics = new Metrics(engine, () => network.count('full'))
  metrics.gauge('light_clients', 'Connected light clients', () => network.count('light'))
  const listeners = new Set([
    logNotices(log, engine, signer.publicKey),
    (notice: Notice) => metrics.countNotice(notice),
    ({ kind }: Notice) => {
      if (kind !== 'advanced') return
      const doubts = engine.doubts(steadyMs())
      const isNews = (name: keyof Doubts): boolean =>
        Math.abs((doubts[name] ?? 0) - (past[name] ?? 0)) > NEWS_MS
      if (isNews('unvouchedSince') || isNews('jumpMs'))
        savePast(store.db, Object.assign(past, doubts)).catch((error) => driver.fail(error))
    },
    () => {
      if (!isRestored || !engine.sync.isReady) return
      isRestored = false
      store.db.write(unmarkRestored).catch((error) => driver.fail(error))
    },
  ])
  const driver: Driver = new Driver(engine, {
    calls: metrics.timed(
      callHandlers({ store, network, threads, seed: nodeSeed, signer, clock: engine.clock }),
    ),
    publish: (topic, bytes) => network.publish(topic, bytes),
    ban: (peer, reason, forMs) => network.ban(peer, reason, forMs),
    notice(notice) {
      for (const listener of listeners) listener(notice)
    },
    onFault: setup.onFault,
  })

  return {
    setup,
    engine,
    network,
    metrics,
    signer,
    async start() {
      await network.start()
      driver.send({ kind: 'tick' })
    },
    async stop() {
      driver.stop()
      metrics.stop()
      await network.stop()
      book.flush()
    },
    submit: (bytes) => judge('delta', (ref) => ({ kind: 'delta', ref, bytes })),
    write: (write) => driver.ask((ref) => ({ kind: 'write', ref, write })),
    ask: (event) => driver.ask(event),
    switchTo: (transcript) => driver.send({ kind: 'switch', transcript }),
    subscribe(listener) {
      listeners.add(listener)
      return () => listeners.delete(listener)
    },
  }
}

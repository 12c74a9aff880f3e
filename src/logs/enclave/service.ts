// A node's enclaves, joined to its network: the API, the overlay, replicas and the Registry.

import { join } from 'node:path'
import { apiUrl } from '../../client/endpoint.ts'
import { fromHex } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { replaceFile } from '../../files/text-file.ts'
import { isPeerAddress } from '../../net/address.ts'
import { Alarm } from '../../runtime/alarm.ts'
import type { Hex } from '../../runtime/shapes.ts'
import { steadyMs } from '../../runtime/steady-clock.ts'
import type { Service, ServiceHost } from '../../service/service.ts'
import { watchRestore } from '../anchoring/restore.ts'
import { ANCHORING } from '../anchoring/service.ts'
import { linkTo } from './client/link.ts'
import { Registry } from './client/registry.ts'
import { httpTransport, type Transport } from './client/transport.ts'
import { describeEnclaveApi } from './host/described.ts'
import { type EnclaveHost, startHost } from './host/host.ts'
import { hostRegistry } from './host/registry.ts'
import { serveEnclaves } from './host/server.ts'
import type { HostSetup } from './host/setup.ts'
import { startAnnouncer } from './overlay/announcer.ts'
import { releaseCaughtUp } from './overlay/caught-up.ts'
import { serveExposures } from './overlay/exposure.ts'
import { Follower } from './overlay/follower.ts'
import { OVERLAY } from './overlay/service.ts'
import { serveStreams, streamTransport } from './overlay/streams.ts'
import type { Envelope } from './rules/envelope.ts'
import { createIdentity } from './rules/identity.ts'
import { type EnclaveSettings, splitFollow } from './settings.ts'
import { checkEnclaves } from './store/check.ts'
import { ENCLAVE_FORMAT, EnclaveStore } from './store/enclave-store.ts'
import { KEY, TABLE } from './store/keys.ts'
import { rebuildEnclaves } from './store/rebuild.ts'
import { HEAD } from './store/records.ts'

/** Heads are gossiped and looked for twice an epoch, within these bounds. */
const GAP_MS = { least: 200, most: 5000 }
const REGISTER_RETRY_MS = 5000

const KEY_FILE = 'sequencer.key'

function transportTo({ network, config }: ServiceHost<EnclaveSettings>, address: string): Transport {
  return isPeerAddress(address)
    ? streamTransport(network.streams, config.name, address)
    : httpTransport(apiUrl(address))
}

/** Lists this node in a Registry, and keeps trying until it has. */
function registerAt(registry: Transport, uris: string[], { store, log, onFault }: HostSetup): Alarm {
  let hasWarned = false
  const alarm = new Alarm(async (signal) => {
    try {
      const link = await linkTo(registry, undefined, signal)
      await new Registry(link).registerNode(store.signer, uris, { signal })
      log.info({ registry: registry.address, uris }, 'listed in the Registry')
    } catch (error) {
      if (signal.aborted) return Infinity
      if (!(error instanceof Refusal)) throw error
      if (!hasWarned)
        log.warn({ reason: error.message }, 'cannot list this node in the Registry; still trying')
      hasWarned = true
      return steadyMs() + REGISTER_RETRY_MS
    }
    return Infinity
  }, onFault)
  alarm.set(0)
  return alarm
}

/** `address` is `HOST:PORT`, with the port that was really bound. */
export const ENCLAVES: Service<EnclaveSettings, { host: EnclaveHost; address: string }> = {
  stores: {
    enclaves: {
      format: ENCLAVE_FORMAT,
      check: checkEnclaves,
      rebuild: rebuildEnclaves,
      sizeOf: (db, id) => db.read(HEAD, KEY.head(id))?.bundles ?? 0,
      onRestored: (db) => db.clear(TABLE.caughtUp),
    },
  },
  keyFiles: [KEY_FILE],
  hasOwnPort: true,
  peersOf: ({ enclaveFollows, registerAt }) =>
    [...enclaveFollows.map((follow) => splitFollow(follow)[1]), registerAt ?? ''].filter(isPeerAddress),
  async start(node) {
    const { settings, dataDir, config, log, onStop, onFault } = node
    if (!settings.enclaveApi) return null
    const [anchorer, { witness }] = [await node.running(ANCHORING)!.open(), node.running(OVERLAY)!]
    const signer = createIdentity(await node.secret(KEY_FILE))
    const store = await EnclaveStore.open(
      join(dataDir, 'enclaves'),
      signer,
      settings.enclaveQueueLength,
      node.now,
    )
    onStop(() => store.close())
    await node.keep(store.db)
    const setup = { store, settings, log, onFault, stagingDir: join(dataDir, 'enclaves-arriving') }
    const host = await startHost(setup)
    onStop(() => host.stop())
    const { api } = host
    const document = describeEnclaveApi()
    api.routes.set('GET /openapi.json', () => document)
    if (settings.registry) await hostRegistry(api)

    const gapMs = Math.min(GAP_MS.most, Math.max(GAP_MS.least, config.schedule.epochMs / 2))
    const anchoring = anchorer.use<Envelope>('enclaves', fromHex(signer.publicKey), { isShared: true })
    onStop(await startAnnouncer(api, witness, anchoring, gapMs))
    const followers = new Map<Hex, Follower>()
    witness.listeners.add({ onHead: (envelope) => followers.get(envelope.enclave)?.hear(envelope) })
    onStop(serveExposures(api, witness, followers))

    await serveStreams(host, node.network.streams, config.name)
    const { address, close } = await serveEnclaves(host, settings.enclaveApi, node.proxies)
    onStop(close)
    await replaceFile(join(dataDir, 'enclave-api-address'), `${address}\n`)

    const restore = watchRestore(node, {
      kind: 'enclaves',
      name: fromHex(signer.publicKey),
      anchoring,
      mark: () => store.restored,
      release: () => store.release(),
      otherCure: 'restart with --enclave-follow ID@REPLICA to catch up',
    })

    function begin(): void {
      for (const [id, source] of new Map(settings.enclaveFollows.map(splitFollow))) {
        const transport = transportTo(node, source)
        const follower = new Follower({
          ...setup,
          id,
          witness,
          transport,
          pollMs: gapMs,
          onCaughtUp: () => releaseCaughtUp(setup, id, anchoring, restore.laterAnchor()),
        })
        followers.set(id, follower)
        onStop(() => follower.stop())
      }
      const uris = settings.enclaveUrls.length > 0 ? settings.enclaveUrls : [`http://${address}`]
      for (const registry of [settings.registry && address, settings.registerAt])
        if (registry) onStop(registerAt(transportTo(node, registry), uris, setup).stop)
    }
    return {
      host,
      address,
      begin,
      problem: restore.problem,
      acceptLoss: restore.acceptLoss,
      gauges: { enclaves: ['Enclaves that this node holds', () => store.totals.enclaves] },
      logged: { enclaveApi: `http://${address}` },
    }
  },
}

// A node's enclaves, joined to its network: the API, the overlay, replicas and the Registry.
import type { Anchorer } from '../anchoring/anchorer.ts'
import { apiUrl } from '../api/endpoint.ts'
import { Alarm } from '../core/alarm.ts'
import { fromHex } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import type { Hex } from '../core/shapes.ts'
import { linkTo } from '../enclave/client/link.ts'
import { Registry } from '../enclave/client/registry.ts'
import { httpTransport, type Transport } from '../enclave/client/transport.ts'
import { describeEnclaveApi } from '../enclave/host/described.ts'
import { type EnclaveHost, startHost } from '../enclave/host/host.ts'
import { hostRegistry } from '../enclave/host/registry.ts'
import { serveEnclaves } from '../enclave/host/server.ts'
import type { HostSetup } from '../enclave/host/setup.ts'
import { startAnnouncer } from '../enclave/overlay/announcer.ts'
import { serveExposures } from '../enclave/overlay/exposure.ts'
import { Follower } from '../enclave/overlay/follower.ts'
import { serveStreams, streamTransport } from '../enclave/overlay/streams.ts'
import type { Envelope } from '../enclave/rules/envelope.ts'
import { createIdentity } from '../enclave/rules/identity.ts'
import { EnclaveStore } from '../enclave/store/enclave-store.ts'
import { dataFiles } from '../files/data-dir.ts'
import { ensureSecret } from '../files/secret-file.ts'
import { replaceFile } from '../files/text-file.ts'
import { isTcpAddress } from '../net/address.ts'
import type { Peer } from './peer.ts'
import { splitFollow } from './settings.ts'

/** Heads are gossiped and looked for twice an epoch, within these bounds. */
const GAP_MS = { least: 200, most: 5000 }
const REGISTER_RETRY_MS = 5000

type Stop = () => unknown

export interface RunningEnclaves {
  host: EnclaveHost
  /** `HOST:PORT`, with the port that was really bound. */
  address: string
  /** Starts what dials other nodes, once the peer's network is up. */
  reachOut(): void
}

function transportTo({ network, setup }: Peer, address: string): Transport {
  return isTcpAddress(address)
    ? streamTransport(network.streams, setup.config.name, address)
    : httpTransport(apiUrl(address))
}

/** Lists this node in a Registry, and keeps trying until it has. */
function registerAt(registry: Transport, uris: string[], { store, log, onFault }: HostSetup): Stop {
  const stopped = new AbortController()
  const { signal } = stopped
  let hasWarned = false
  const alarm = new Alarm(async () => {
    try {
      await new Registry(await linkTo(registry, undefined, signal)).registerNode(store.signer, uris, {
        signal,
      })
      log.info({ registry: registry.address, uris }, 'listed in the Registry')
    } catch (error) {
      if (signal.aborted) return Infinity
      if (!(error instanceof Refusal)) throw error
      if (!hasWarned)
        log.warn({ reason: error.message }, 'cannot list this node in the Registry; still trying')
      hasWarned = true
      return Date.now() + REGISTER_RETRY_MS
    }
    return Infinity
  }, onFault)
  alarm.set(0)
  return () => {
    stopped.abort()
    return alarm.stop()
  }
}

/** Each part adds its own stop to `started`. */
export async function startEnclaves(
  peer: Peer,
  anchorer: Anchorer,
  started: Stop[],
): Promise<RunningEnclaves> {
  const { witness, network } = peer
  const { settings, config, log, onFault } = peer.setup
  const files = dataFiles(settings.dataDir!)
  const signer = createIdentity(await ensureSecret(files.sequencerKey))
  const store = await EnclaveStore.open(files.enclaves, signer, settings.enclaveQueueLength)
  started.push(() => store.close())
  const setup = { store, settings, log, onFault, stagingDir: files.arrivals }
  const host = await startHost(setup)
  started.push(() => host.stop())
  const { api } = host
  const document = describeEnclaveApi()
  api.routes.set('GET /openapi.json', () => document)
  if (settings.registry) await hostRegistry(api)

  const gapMs = Math.min(GAP_MS.most, Math.max(GAP_MS.least, config.schedule.epochMs / 2))
  const anchoring = anchorer.use<Envelope>('enclaves', fromHex(signer.publicKey), { isShared: true })
  started.push(await startAnnouncer({ api, witness, anchoring, gapMs }))
  const followers = new Map<Hex, Follower>()
  witness.listeners.add({ onHead: (envelope) => followers.get(envelope.enclave)?.hear(envelope) })
  started.push(serveExposures(api, witness, followers))

  await serveStreams(host, network.streams, config.name)
  const server = await serveEnclaves(host, settings.enclaveApi!)
  started.push(() => server.close())
  await replaceFile(files.enclaveAddress, `${server.address}\n`)

  function reachOut(): void {
    for (const [id, address] of new Map(settings.enclaveFollows.map(splitFollow))) {
      const follower = new Follower({
        ...setup,
        id,
        witness,
        transport: transportTo(peer, address),
        pollMs: gapMs,
      })
      followers.set(id, follower)
      started.push(() => follower.stop())
    }
    const uris = settings.enclaveUrls.length > 0 ? settings.enclaveUrls : [`http://${server.address}`]
    for (const registry of [settings.registry && server.address, settings.registerAt])
      if (registry) started.push(registerAt(transportTo(peer, registry), uris, setup))
  }
  return { host, address: server.address, reachOut }
}

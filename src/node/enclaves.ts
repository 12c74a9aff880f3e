import { type EnclaveHost, startHost } from '../enclave/host/host.ts'
import { serveEnclaves } from '../enclave/host/server.ts'
import { createIdentity } from '../enclave/rules/identity.ts'
import { EnclaveStore } from '../enclave/store/enclave-store.ts'
import { dataFiles } from '../files/data-dir.ts'
import { ensureSecret } from '../files/secret-file.ts'
import { replaceFile } from '../files/text-file.ts'
import type { Peer } from './peer.ts'

export interface RunningEnclaves {
  host: EnclaveHost
  /** `HOST:PORT`, with the port that was really bound. */
  address: string
}

/** Each part adds its own stop to `started`. */
export async function startEnclaves(
  peer: Peer,
  address: string,
  started: (() => Promise<unknown>)[],
): Promise<RunningEnclaves> {
  const { settings, log, onFault } = peer.setup
  const files = dataFiles(settings.dataDir!)
  const store = await EnclaveStore.open(
    files.enclaves,
    createIdentity(await ensureSecret(files.sequencerKey)),
    settings.enclaveQueueLength,
  )
  started.push(() => store.close())
  const host = await startHost({ store, settings, log, onFault })
  started.push(() => host.stop())
  const server = await serveEnclaves(host, address)
  started.push(() => server.close())
  await replaceFile(files.enclaveAddress, `${server.address}\n`)
  return { host, address: server.address }
}

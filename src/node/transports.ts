import { Refusal } from '../core/refusal.ts'
import type { Proxies } from '../http/proxies.ts'
import { isSecureWebSocket } from '../net/address.ts'
import type { Transports } from '../net/host.ts'
import { mdnsService } from '../net/names.ts'
import type { NetworkOptions } from '../net/network.ts'
import { Certificate } from '../transports/certificate.ts'
import { socketsWith } from '../transports/sockets.ts'
import type { ConnectionLimits } from './file-handles.ts'
import type { Logger } from './log.ts'
import type { Settings } from './settings.ts'

export interface TransportsSetup {
  settings: Settings
  limits: ConnectionLimits
  proxies: Proxies
  log: Logger
}

export function transportsOf({ settings, limits, proxies, log }: TransportsSetup): Transports {
  const { listen, tlsCert, tlsKey } = settings
  const secure = listen.find(isSecureWebSocket)
  if (secure && !tlsCert)
    throw new Refusal(
      'USAGE',
      `--listen ${secure} needs --tls-cert and --tls-key; behind a proxy, end it in /ws`,
    )
  if (tlsCert && !secure) throw new Refusal('USAGE', '--tls-cert needs a --listen address that ends in /wss')
  return socketsWith({
    maxSockets: limits.peerSockets,
    certificate: tlsCert ? new Certificate(tlsCert, tlsKey!, (message) => log.warn(message)) : null,
    clientOf: (request) => proxies.callerOf(request).address,
  })
}

/** Few nodes use it, so it is loaded only for those. */
export async function lanDiscovery(network: string): Promise<NetworkOptions['lanDiscovery']> {
  const { mdns } = await import('@libp2p/mdns')
  return mdns({ serviceTag: mdnsService(network) })
}

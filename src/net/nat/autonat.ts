// AutoNAT: a node asks a peer to call it at an address, and so learns whether it can be reached there.

import { type AutoNATv2Components, autoNATv2 } from '@libp2p/autonat-v2'
import type { Libp2p } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { steadyMs } from '../../runtime/steady-clock.ts'
import { TokenBucket } from '../../runtime/token-bucket.ts'
import { isTcpAddress, scopeOf } from '../address.ts'
import { guard, NO_WALK, withParts } from './parts.ts'

const DIAL_REQUEST = '/libp2p/autonat/2/dial-request'
/** Calls that we make for others, all together. */
const CALLS = { burst: 32, perSecond: 1 }
const ANSWER_MS = 30_000
/** A port that was closed may have been forwarded since. */
const RETRY_MS = 300_000

export function autoNatService(components: AutoNATv2Components): unknown {
  const { connectionManager, addressManager } = components
  const calls = new TokenBucket(CALLS)
  const isPublicTcp = (address: Multiaddr): boolean => isTcpAddress(address) && scopeOf(address) === 'public'
  const isDialable = async (address: Multiaddr): Promise<boolean> =>
    isPublicTcp(address) &&
    calls.waitMs(steadyMs()) === 0 &&
    (await connectionManager.isDialable(address)) &&
    calls.spend(1, steadyMs())
  let retryMs = steadyMs() + RETRY_MS
  function getAddressesWithMetadata(): unknown {
    if (steadyMs() < retryMs)
      return addressManager.getAddressesWithMetadata().filter(({ multiaddr }) => isPublicTcp(multiaddr))
    // AutoNAT asks each part of the internet about an address only once, until that address has been away.
    retryMs = steadyMs() + RETRY_MS
    return []
  }
  return autoNATv2({ timeout: ANSWER_MS })(
    withParts(components, {
      ...NO_WALK,
      connectionManager: withParts(connectionManager, { isDialable }),
      addressManager: withParts(addressManager, { getAddressesWithMetadata }),
    }),
  )
}

/** libp2p waits for an answer without end, and only three peers are asked at a time. */
export function boundAutoNat(host: Libp2p): void {
  guard(host, DIAL_REQUEST, (stream) => {
    const timer = setTimeout(() => stream.abort(new Error('the stream timed out')), ANSWER_MS)
    stream.addEventListener('close', () => clearTimeout(timer))
    return true
  })
}

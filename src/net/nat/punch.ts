// Hole punching. Two peers behind NAT agree through a relay to dial each other at once, each from a port whose
// outer address it knows. Each router takes the other's call for the answer to its own, and lets it in.
// libp2p's DCUtR does the agreeing. Its dialler can neither choose the port nor decide who then speaks first.

import { type DCUtRServiceComponents, dcutr, multicodec } from '@libp2p/dcutr'
import type { Connection, Libp2p } from '@libp2p/interface'
import type { OpenConnectionOptions } from '@libp2p/interface-internal'
import type { Multiaddr } from '@multiformats/multiaddr'
import { sleep } from '../../runtime/sleep.ts'
import { familyOf, isTcpAddress, peerIdIn, scopeOf } from '../address.ts'
import type { Gate } from '../gate.ts'
import { guard, withParts } from './parts.ts'

/** A router may refuse a call that comes before its own host has dialled, so the call is repeated. */
const RETRY_MS = 250

/** One of our ports, and the address at which the internet sees it. */
export interface Vantage {
  localPort: number
  outer: Multiaddr
}

const PUNCHED = new WeakSet<Connection>()

export const isPunched = (connection: Connection): boolean => PUNCHED.has(connection)

async function dialFrom(
  { transportManager }: DCUtRServiceComponents,
  address: Multiaddr,
  { localPort }: Vantage,
  { signal, initiator }: OpenConnectionOptions,
): Promise<Connection> {
  for (;;) {
    // The socket closes when its signal comes, so it gets one that comes only while it is being opened.
    const attempt = new AbortController()
    const giveUp = (): void => attempt.abort()
    signal!.addEventListener('abort', giveUp)
    const options = { signal: attempt.signal, initiator, localPort }
    const connection = await transportManager.dial(address, options).catch(() => null)
    signal!.removeEventListener('abort', giveUp)
    if (connection) return connection
    await sleep(RETRY_MS, signal)
  }
}

export function punchService(
  gate: Gate,
  vantageOf: () => Vantage | undefined,
): (components: DCUtRServiceComponents) => unknown {
  return (components) => {
    const { connectionManager, peerId } = components as DCUtRServiceComponents & Pick<Libp2p, 'peerId'>
    const getAddresses = (): Multiaddr[] => [vantageOf()?.outer.encapsulate(`/p2p/${peerId}`) ?? []].flat()
    async function openConnection(
      addresses: Multiaddr[],
      options: OpenConnectionOptions,
    ): Promise<Connection> {
      // With no priority, it is DCUtR's first try: a plain call to a public address that the peer has.
      if (options.priority === undefined) return connectionManager.openConnection(addresses, options)
      const vantage = vantageOf()
      const address = addresses.find(
        (each) => isTcpAddress(each) && peerIdIn(each) && scopeOf(each) === 'public' && gate.mayDial(each),
      )
      if (!vantage || !address || familyOf(address) !== familyOf(vantage.outer))
        throw new Error('there is no pair of addresses to punch between')
      const connection = await dialFrom(components, address, vantage, options)
      PUNCHED.add(connection)
      return connection
    }
    return dcutr()(
      withParts(components, { addressManager: { getAddresses }, connectionManager: { openConnection } }),
    )
  }
}

/** A peer that is connected directly has no hole to ask for. */
export function boundPunching(host: Libp2p): void {
  guard(host, multicodec, (_stream, { direct }) => !direct)
}

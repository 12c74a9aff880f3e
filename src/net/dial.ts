import type { Connection, Libp2p } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { familyOf, isDnsaddr, withId } from './address.ts'
import type { Gate } from './gate.ts'

/** The address leads to the node that dials it. A network file is often written before any peer has an id. */
export class OwnAddress extends Error {
  constructor() {
    super("it is this node's own address")
  }
}

async function locateAll(gate: Gate, address: Multiaddr): Promise<Multiaddr[]> {
  const found = await gate.locate(address)
  return isDnsaddr(address) ? (await Promise.all(found.map((each) => gate.locate(each)))).flat() : found
}

async function dialOne(host: Libp2p, address: Multiaddr): Promise<Connection> {
  // A router may not pass a call from inside to its own outer address, so an announced one is not tried.
  const named = withId(address, host.peerId.toString())
  if (host.getMultiaddrs().some((own) => own.equals(named))) throw new OwnAddress()
  return host.dial(address).catch((error) => {
    throw error.name === 'InvalidPeerIdError' && /self/.test(error.message) ? new OwnAddress() : error
  })
}

/** Tries one peer's addresses in turn, each with a whole dial's time. It throws the first one's failure. */
export async function dialAny(
  host: Libp2p,
  gate: Gate,
  addresses: readonly Multiaddr[],
): Promise<Connection> {
  const failures: { family?: string; error: unknown }[] = []
  for (const given of addresses) {
    const located = await locateAll(gate, given).catch((error) => void failures.push({ error }))
    for (const address of located ?? []) {
      try {
        return await dialOne(host, address)
      } catch (error) {
        failures.push({ family: familyOf(address), error })
      }
    }
  }
  // A name may stand for several hosts, and it is ours only if they all are. One host may be deaf on IPv6, though.
  const isOwn = (family?: string): boolean =>
    failures.every((failure) => failure.family !== family || failure.error instanceof OwnAddress)
  const own = failures.find(({ family, error }) => error instanceof OwnAddress && isOwn(family))
  throw (own ?? failures.find(({ error }) => !(error instanceof OwnAddress)))?.error
}

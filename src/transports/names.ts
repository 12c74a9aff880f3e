import { lookup, resolveTxt } from 'node:dns/promises'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { attempt, Refusal } from '../core/refusal.ts'
import { familyOf, hostOf, isDnsaddr, parseAddress, peerIdIn } from '../net/address.ts'

/** A /dnsaddr may list further ones. These bound the lookups and the addresses that one configured name leads to. */
const MOST = { lookups: 16, listed: 32, ips: 8 }

/** The addresses in the TXT records `dnsaddr=…` of `_dnsaddr.NAME`. With a peer id, only that peer's. */
async function listedBy(root: Multiaddr): Promise<Multiaddr[]> {
  const peer = peerIdIn(root)
  const names = new Set([hostOf(root)])
  const found = new Map<string, Multiaddr>()
  let failure: unknown
  for (const name of names) {
    // One dead branch must not hide the rest.
    const records = await resolveTxt(`_dnsaddr.${name}`).catch((error) => {
      failure ??= error
      return []
    })
    for (const text of records.map((pieces) => pieces.join(''))) {
      const address =
        text.startsWith('dnsaddr=') && attempt(() => parseAddress(text.slice('dnsaddr='.length)))
      if (!address || address instanceof Refusal || (peer && (peerIdIn(address) ?? peer) !== peer)) continue
      if (!isDnsaddr(address))
        found.set(String(address), peer && !peerIdIn(address) ? address.encapsulate(`/p2p/${peer}`) : address)
      else if (names.size < MOST.lookups) names.add(hostOf(address))
    }
  }
  if (found.size > 0) return [...found.values()].slice(0, MOST.listed)
  throw (
    failure ??
    new Error(
      `no TXT record of _dnsaddr.${hostOf(root)} has "dnsaddr=" and a multiaddr${peer ? ' of that peer' : ''}`,
    )
  )
}

export async function resolve(address: Multiaddr): Promise<Multiaddr[]> {
  if (isDnsaddr(address)) return listedBy(address)
  const family = { dns4: 4, dns6: 6 }[familyOf(address)!] ?? 0
  const ips = await lookup(hostOf(address)!, { all: true, family })
  const rest = String(address).split('/').slice(3).join('/')
  return ips
    .slice(0, MOST.ips)
    .map((ip) => multiaddr(`/ip${ip.family}/${ip.address.replace(/%.*/, '')}/${rest}`))
}

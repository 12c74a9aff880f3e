// Posting to an address that a stranger chose (E12).
import { lookup } from 'node:dns/promises'
import { request as httpRequest } from 'node:http'
import { request as httpsRequest } from 'node:https'
import { BlockList, isIP, type LookupFunction } from 'node:net'

const TIMEOUT_MS = 10_000

/** IPv4's ranges that are not public, and of IPv6 all but global unicast, with its tunnels to IPv4. */
const NOT_PUBLIC = {
  ipv4: '0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 192.168.0.0/16 198.18.0.0/15 224.0.0.0/3',
  ipv6: '::/3 4000::/2 8000::/1 2001::/32 2002::/16',
}

function blockList(family: 'ipv4' | 'ipv6'): BlockList {
  const list = new BlockList()
  for (const [network, bits] of NOT_PUBLIC[family].split(' ').map((range) => range.split('/')))
    list.addSubnet(network!, Number(bits), family)
  return list
}

// Two lists, since a single one would match every IPv4 address as a mapped IPv6 one.
const LISTS = { ipv4: blockList('ipv4'), ipv6: blockList('ipv6') }

export function isPublicAddress(address: string): boolean {
  const family = isIP(address) === 4 ? 'ipv4' : 'ipv6'
  return isIP(address) !== 0 && !address.includes('%') && !LISTS[family].check(address, family)
}

export type Resolver = (host: string) => Promise<{ address: string; family: number }[]>

export interface PostOptions {
  allowPrivate: boolean
  resolve?: Resolver
  signal: AbortSignal
}

/** Succeeds on a 2xx status. The addresses that are checked are the ones dialled, and no redirect is followed. */
export async function postJson(target: string, body: string, options: PostOptions): Promise<void> {
  const { allowPrivate, resolve = (name) => lookup(name, { all: true }), signal } = options
  const url = new URL(target)
  if (url.protocol !== 'https:' && !allowPrivate) throw new Error('it is not HTTPS')
  const host = url.hostname.replace(/^\[|\]$/g, '')
  const addresses = isIP(host) ? [{ address: host, family: isIP(host) }] : await resolve(host)
  if (addresses.length === 0) throw new Error('its name has no address')
  const barred = addresses.find(({ address }) => !allowPrivate && !isPublicAddress(address))
  if (barred) throw new Error(`${barred.address} is not a public address`)

  const pinned: LookupFunction = (_name, { all }, done) =>
    all ? done(null, addresses) : done(null, addresses[0]!.address, addresses[0]!.family)
  const headers = { 'content-type': 'application/json', 'content-length': Buffer.byteLength(body) }
  const status = await new Promise<number>((done, fail) => {
    const request = url.protocol === 'https:' ? httpsRequest : httpRequest
    const sent = request(url, { method: 'POST', headers, lookup: pinned, agent: false, signal })
    const timer = setTimeout(() => sent.destroy(new Error('it timed out')), TIMEOUT_MS)
    sent.on('response', (response) => {
      done(response.statusCode!)
      response.destroy()
    })
    sent
      .on('error', fail)
      .on('close', () => clearTimeout(timer))
      .end(body)
  })
  if (status < 200 || status > 299) throw new Error(`it answered ${status}`)
}

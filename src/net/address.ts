import { isLinkLocal, isLoopback, isPrivate } from '@libp2p/utils'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { toHex } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'

const SOCKET = String.raw`/(ip4|ip6|dns|dns4|dns6)/[\w.:-]{1,253}/tcp/\d+`
const ID = String.raw`/p2p/\w+`
const TCP = new RegExp(`^${SOCKET}(${ID})?$`)
const ANY = new RegExp(
  String.raw`^(${SOCKET}(/ws|/wss|/tls/ws)?(${ID}(/p2p-circuit${ID})?)?|/dnsaddr/[\w.-]{1,253}(${ID})?)$`,
)

/** A multiaddr that we can dial: TCP or WebSocket, perhaps through a relay, or a name that lists such addresses. */
export const isPeerAddress = (text: string): boolean => ANY.test(text)

/** Plain TCP, which is all that the first release dials. */
export const isTcpAddress = (address: Multiaddr | string): boolean => TCP.test(String(address))

export const isWebSocket = (address: Multiaddr | string): boolean =>
  /\/tcp\/\d+(\/tls)?\/wss?(\/|$)/.test(String(address))

export const isSecureWebSocket = (address: Multiaddr | string): boolean =>
  /\/tcp\/\d+\/(wss|tls\/ws)(\/|$)/.test(String(address))

export const isRelayed = (address: Multiaddr | string): boolean => String(address).includes('/p2p-circuit')

export const isDnsaddr = (address: Multiaddr): boolean => address.getComponents()[0]?.name === 'dnsaddr'

export function parseAddress(text: string): Multiaddr {
  const trimmed = text.trim().replace(/\/$/, '')
  try {
    if (isPeerAddress(trimmed)) return multiaddr(trimmed)
  } catch {
    // The library's own words do not say what is expected.
  }
  throw new Refusal(
    'BAD_ADDRESS',
    `"${text}" is not a TCP multiaddr, such as /ip4/127.0.0.1/tcp/7701 or /dns/node.example/tcp/443/wss`,
  )
}

/** The peer at its end, who is not the relay. */
export function peerIdIn(address: Multiaddr): string | undefined {
  const last = address.getComponents().at(-1)
  return last?.name === 'p2p' ? last.value : undefined
}

export const withId = (address: Multiaddr, peer: string): Multiaddr =>
  peerIdIn(address) ? address : address.encapsulate(`/p2p/${peer}`)

/** The host that is dialled, which in a relayed address is the relay's. */
export function hostOf(address: Multiaddr): string | undefined {
  return address.getComponents()[0]?.value
}

export function portOf(address: Multiaddr): number {
  return Number(address.getComponents()[1]?.value)
}

export const familyOf = (address: Multiaddr): string | undefined => address.getComponents()[0]?.name

/** False for an address that only serves to listen on, and for one that names another peer. */
export const isCallable = (address: Multiaddr, peer: string): boolean =>
  !['0.0.0.0', '::'].includes(hostOf(address)!) &&
  portOf(address) !== 0 &&
  (peerIdIn(address) ?? peer) === peer

/** What one subscriber has to itself: an IPv4 address, or the first half of an IPv6 one. */
export function originOf(address: Multiaddr): string {
  const ip = familyOf(address) === 'ip6' ? toHex(address.bytes.subarray(1, 9)) : hostOf(address)
  return `${ip}${isRelayed(address) ? ' relayed' : ''}`
}

export type Scope = 'loopback' | 'link' | 'private' | 'public'

/**
 * Null unless it is an IP address that means what it seems to. A name may resolve to anything. And libp2p takes
 * 0.0.0.0/8, `::` and `::ffff:0:0/96` for private, though they spell the local host or any IPv4 address.
 */
export function scopeOf(address: Multiaddr): Scope | null {
  const [ip, family] = [toHex(address.bytes.subarray(1)), familyOf(address)]
  const isPlain = family === 'ip4' ? !ip.startsWith('00') : family === 'ip6' && !/^0{20}(0{12}|ffff)/.test(ip)
  if (!isPlain) return null
  const host = multiaddr(`/${family}/${hostOf(address)}`)
  if (isLoopback(host)) return 'loopback'
  if (isLinkLocal(host)) return 'link'
  return isPrivate(host) ? 'private' : 'public'
}

/** The order in which to try a peer's addresses: direct before relayed, and TCP before WebSockets. */
export function byDirectness(a: Multiaddr | string, b: Multiaddr | string): number {
  const rank = (address: Multiaddr | string): number =>
    2 * Number(isRelayed(address)) + Number(isWebSocket(address))
  return rank(a) - rank(b)
}

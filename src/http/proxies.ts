import type { IncomingMessage } from 'node:http'
import { BlockList, isIP } from 'node:net'
import type { Logger } from 'pino'
import { Refusal } from '../core/refusal.ts'

/** Any of these shows that a request has passed through a proxy. */
const PROXY_HEADER = /^(x-forwarded-.*|forwarded|x-real-ip|via|(cf-connecting|true-client)-ip)$/
/** The Host that a program sends when it dials loopback. */
const LOCAL_HOST = /^((.*\.)?localhost\.?|127[\d.]+|0\.0\.0\.0|\[::(1|ffff:.*)?\])?(:\d+)?$/i
const LOOPBACK = /^(::1$|127\.)/
const PRIVATE = /^(10\.|192\.168\.|172\.(1[6-9]|2\d|3[01])\.|f[cd]..:)/i

export interface Caller {
  /** The client's IP address, or an unnamed proxy's. */
  address: string
  /** What limits are counted by: that address, or for IPv6 its /64. */
  client: string
  /** A program on this machine made the request itself. */
  isLocal: boolean
}

const familyOf = (ip: string): 'ipv4' | 'ipv6' => (isIP(ip) === 6 ? 'ipv6' : 'ipv4')

/** Some proxies add the client's port, and a dual-stack socket spells IPv4 as IPv6. */
function bareIp(text: string): string {
  const [, bracketed, withPort] = /^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/.exec(text) ?? []
  return (bracketed ?? withPort ?? text).replace(/^::ffff:(?=\d+\.)/i, '')
}

/** One subscriber has a whole /64, and can use any address in it. */
export function clientAt(address: string): string {
  const ip = bareIp(address).replace(/%.*/, '')
  if (isIP(ip) !== 6) return ip
  const canonical = new URL(`http://[${ip}]`).hostname.slice(1, -1)
  const [head = [], tail = []] = canonical.split('::').map((half) => half.split(':').filter(Boolean))
  const groups = [...head, ...Array(8 - head.length - tail.length).fill('0'), ...tail]
  const prefix = groups.slice(0, 4).join(':')
  // These two prefixes hold IPv4 addresses: mapped, or behind NAT64.
  return ['0:0:0:0', '64:ff9b:0:0'].includes(prefix) ? canonical : `${prefix}::/64`
}

/** Unless told otherwise, nginx adds no header. But it speaks HTTP/1.0, or passes on the name that the client asked for. */
function isProxied({ headers, httpVersion }: IncomingMessage, isFromLoopback: boolean): boolean {
  if (httpVersion === '1.0' || Object.keys(headers).some((name) => PROXY_HEADER.test(name))) return true
  return isFromLoopback && !LOCAL_HOST.test(headers.host ?? '')
}

/** An IP address, or a range such as 10.0.0.0/8. */
export function parseIpRange(text: string): string {
  const [ip = '', bits, ...rest] = text.split('/')
  const isPrefix = bits === undefined || (/^\d+$/.test(bits) && Number(bits) <= (isIP(ip) === 6 ? 128 : 32))
  if (isIP(ip) && isPrefix && rest.length === 0) return text
  throw new Refusal(
    'BAD_VALUE',
    `must be an IP address or a range, such as 127.0.0.1 or 10.0.0.0/8, not "${text}"`,
  )
}

/** The reverse proxies that the operator has named. Only their word on a client's address is taken. */
export class Proxies {
  readonly #named = new BlockList()
  readonly #log: Logger | undefined
  #hasWarned = false

  /** `log` is told, once, of a proxy whose clients cannot be told apart. */
  constructor(ranges: readonly string[], log?: Logger) {
    this.#log = log
    for (const [ip, bits] of ranges.map((range) => range.split('/') as [string, string?])) {
      if (bits) this.#named.addSubnet(ip, Number(bits), familyOf(ip))
      else this.#named.addAddress(ip, familyOf(ip))
    }
  }

  #isNamed(address: string): boolean {
    return isIP(address) !== 0 && this.#named.check(address, familyOf(address))
  }

  /** Each proxy appends the address that it saw. What stands before the nearest unnamed one is the client's own word. */
  callerOf(request: IncomingMessage): Caller {
    const nearest = bareIp(request.socket.remoteAddress ?? '')
    const isFromLoopback = LOOPBACK.test(nearest)
    if (!isProxied(request, isFromLoopback))
      return { address: nearest, client: clientAt(nearest), isLocal: isFromLoopback }
    const hops = String(request.headers['x-forwarded-for'] ?? '').split(',')
    let forwarded: string | undefined
    while (this.#isNamed(forwarded ?? nearest)) {
      const before = bareIp(hops.pop()?.trim() ?? '')
      if (!isIP(before)) break
      forwarded = before
    }
    if (!forwarded) this.#warnOf(nearest)
    const address = forwarded ?? nearest
    return { address, client: clientAt(address), isLocal: false }
  }

  #warnOf(proxy: string): void {
    if (this.#hasWarned) return
    const isNamed = this.#isNamed(proxy)
    // Otherwise any stranger could have the log advise trusting it.
    if (!isNamed && !LOOPBACK.test(proxy) && !PRIVATE.test(proxy)) return
    this.#hasWarned = true
    const cure = isNamed
      ? 'it is a --trusted-proxy, but must also set X-Forwarded-For'
      : `if it is yours, have it set X-Forwarded-For, and give --trusted-proxy ${proxy}`
    this.#log?.warn({ proxy }, `all the clients of a proxy share one rate limit; ${cure}`)
  }
}

import type { IncomingMessage } from 'node:http'
import { BlockList, isIP } from 'node:net'
import { Refusal } from '../core/refusal.ts'

/** Any of these shows that a request has passed through a proxy. */
const PROXY_HEADERS = ['x-forwarded-for', 'forwarded', 'x-real-ip', 'via']

export interface Caller {
  /** The client's IP address, or an unnamed proxy's. */
  address: string
  /** A program on this machine made the request itself. */
  isLocal: boolean
}

const familyOf = (ip: string): 'ipv4' | 'ipv6' => (isIP(ip) === 6 ? 'ipv6' : 'ipv4')

/** Some proxies add the client's port, and a dual-stack socket spells IPv4 as IPv6. */
function bareIp(text: string): string {
  const [, bracketed, withPort] = /^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/.exec(text) ?? []
  return (bracketed ?? withPort ?? text).replace(/^::ffff:(?=\d+\.)/i, '')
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

  constructor(ranges: readonly string[]) {
    for (const [ip, bits] of ranges.map((range) => range.split('/') as [string, string?])) {
      if (bits) this.#named.addSubnet(ip, Number(bits), familyOf(ip))
      else this.#named.addAddress(ip, familyOf(ip))
    }
  }

  /** Each proxy appends the address that it saw. What stands before the nearest unnamed one is the client's own word. */
  callerOf({ socket, headers }: IncomingMessage): Caller {
    const hops = String(headers['x-forwarded-for'] ?? '').split(',')
    let address = bareIp(socket.remoteAddress ?? '')
    const isLocal = /^(::1$|127\.)/.test(address) && !PROXY_HEADERS.some((name) => name in headers)
    while (isIP(address) && this.#named.check(address, familyOf(address))) {
      const before = bareIp(hops.pop()?.trim() ?? '')
      if (!isIP(before)) break
      address = before
    }
    return { address, isLocal }
  }
}

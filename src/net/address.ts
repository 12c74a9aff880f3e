import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { Refusal } from '../core/refusal.ts'

const SHAPE = /^\/(ip4|ip6|dns|dns4|dns6)\/[\w.:-]{1,253}\/tcp\/\d+(\/p2p\/\w+)?$/

/** A TCP multiaddr, with or without a peer id. */
export const isTcpAddress = (text: string): boolean => SHAPE.test(text)

export function parseAddress(text: string): Multiaddr {
  const trimmed = text.trim().replace(/\/$/, '')
  try {
    if (isTcpAddress(trimmed)) return multiaddr(trimmed)
  } catch {
    // The library's own words do not say what is expected.
  }
  throw new Refusal('BAD_ADDRESS', `"${text}" is not a TCP multiaddr, such as /ip4/127.0.0.1/tcp/7701`)
}

export function peerIdIn(address: Multiaddr): string | undefined {
  return address.getComponents().find(({ name }) => name === 'p2p')?.value
}

export function hostOf(address: Multiaddr): string | undefined {
  return address.getComponents()[0]?.value
}

import { toHex, utf8 } from '../core/bytes.ts'
import { sha256 } from '../core/hash.ts'
import { CATEGORY_NAMES } from '../protocol/constants.ts'
import type { Topic } from '../protocol/exchanges.ts'

export function topicName(network: string, topic: Topic): string {
  return `/joindag/${network}/${typeof topic === 'string' ? topic : `delta/${CATEGORY_NAMES[topic]}`}`
}

/** Enclaves' heads, and proofs that a sequencer signed two histories. */
export const overlayTopic = (network: string): string => `/joindag/${network}/overlay/1`

export const requestProtocol = (network: string): string => `/joindag/${network}/sync/1`
export const historyProtocol = (network: string): string => `/joindag/${network}/history/1`
export const blocksProtocol = (network: string): string => `/joindag/${network}/blocks/1`
export const dhtProtocol = (network: string): string => `/joindag/${network}/kad/1`

/** A label of mDNS holds too few letters for a network's name, so this has the start of its hash. */
export const mdnsService = (network: string): string =>
  `_joindag-${toHex(sha256(utf8(network))).slice(0, 6)}._udp.local`

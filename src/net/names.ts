import { CATEGORY_NAMES, type Category } from '../protocol/constants.ts'

export type Topic = Category | 'checkpoint'

export function topicName(network: string, topic: Topic): string {
  return `/joindag/${network}/${topic === 'checkpoint' ? topic : `delta/${CATEGORY_NAMES[topic]}`}`
}

/** Enclaves' heads, and proofs that a sequencer signed two histories. */
export const overlayTopic = (network: string): string => `/joindag/${network}/overlay/1`

export const requestProtocol = (network: string): string => `/joindag/${network}/sync/1`
export const dhtProtocol = (network: string): string => `/joindag/${network}/kad/1`

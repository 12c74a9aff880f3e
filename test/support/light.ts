import { onTestFinished } from 'vitest'
import { LightClient } from '../../src/exports/light.ts'

export const CHAT = { tag: 'log', scope: 'test', topic: 'chat' }
export const itemsOf = ({ records }) => records.map(({ item }) => Buffer.from(item).toString()).sort()

/** A light client of these peers, which keeps its warnings. */
export async function light(network, peers, options = {}) {
  const warnings = []
  const client = await LightClient.open({
    network,
    peers: peers.map((peer) => peer.address),
    onWarning: (text) => warnings.push(text),
    ...options,
  })
  onTestFinished(() => client.close())
  return Object.assign(client, { warnings })
}

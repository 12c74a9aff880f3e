import { onTestFinished } from 'vitest'
import { LightClient } from '../../src/exports/light.ts'
import { TestChain } from './chain.ts'

export const CHAT = { tag: 'log', scope: 'test', topic: 'chat' }
export const itemsOf = ({ records }) => records.map(({ item }) => Buffer.from(item).toString()).sort()
export const read = async (client) => itemsOf(await client.get(CHAT))

/** A chain with one more write than `start`, and then empty epochs up to `end`. */
export function chainWith(item, surplus, end, start = TestChain.quiet()) {
  const chain = start.fork()
  chain.write(item, surplus)
  return chain.skip(end - chain.open.epoch)
}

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

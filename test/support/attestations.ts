import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { connectAttestations } from '../../src/exports/attest.ts'
import { networkAt, testNode } from './nodes.ts'

export const statement = (n, more = {}) => ({
  agent_id: 'agent-7',
  card_kind: 'alignment',
  content_hash: createHash('sha256').update(`card ${n}`).digest('hex'),
  version: n,
  composed_at: new Date(Date.UTC(2024, 0, n)).toISOString(),
  ...more,
})

export const logAt = ({ url, dataDir }) =>
  connectAttestations(url, { token: readFileSync(`${dataDir}/api-token`, 'utf8') })

export async function attestNode(settings = {}) {
  const node = await testNode(networkAt(20, 300), {
    attest: true,
    builder: true,
    anchoringMs: 0,
    ...settings,
  })
  async function http(path) {
    const response = await fetch(`${node.url}/v1/transparency${path}`)
    return { status: response.status, ...(await response.json()) }
  }
  return { ...node, log: logAt(node), http }
}

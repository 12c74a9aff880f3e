// Reaching a running node, whose data directory gives its address and its token.
import { existsSync } from 'node:fs'
import { apiUrl, DEFAULT_API } from '../client/endpoint.ts'
import { NodeApi, type Send } from '../client/node-api.ts'
import { toHex } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { dataFiles } from './data-dir.ts'
import { readSecret } from './secret-file.ts'
import { readText } from './text-file.ts'

export interface NodeAddress {
  api?: string
  dataDir?: string
  tokenFile?: string
}

async function addressIn(dataDir: string): Promise<string> {
  const path = dataFiles(dataDir).apiAddress
  if (!existsSync(path))
    throw new Refusal('NODE_UNREACHABLE', `no node has run on ${dataDir}; check --data-dir, or give --api`)
  return apiUrl((await readText(path, 1024)).trim())
}

export async function connect(
  options: NodeAddress,
  more: { needsToken?: boolean; signal?: AbortSignal; send?: Send } = {},
): Promise<NodeApi> {
  const { api, dataDir, tokenFile = dataDir && dataFiles(dataDir).token } = options
  if (more.needsToken && !tokenFile)
    throw new Refusal('USAGE', "this needs the node's token; give its --data-dir, or --token-file")
  const url = api ?? (dataDir ? await addressIn(dataDir) : apiUrl(DEFAULT_API))
  return new NodeApi(url, {
    signal: more.signal,
    send: more.send,
    token: more.needsToken ? toHex(await readSecret(tokenFile!)) : undefined,
  })
}

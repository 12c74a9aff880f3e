import { existsSync } from 'node:fs'
import { type Command, Option } from 'commander'
import { apiUrl, DEFAULT_API } from '../client/endpoint.ts'
import { NodeApi } from '../client/node-api.ts'
import { toHex } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { dataFiles } from '../files/data-dir.ts'
import { readSecret } from '../files/secret-file.ts'
import { readText } from '../files/text-file.ts'
import { dataDirOption, jsonOption, parsedOption } from './options.ts'

export interface NodeOptions {
  api?: string
  dataDir?: string
  tokenFile?: string
  json?: boolean
}

export const tokenOption = (): Option =>
  new Option('--token-file <file>', "a copy of the node's api-token").env('JOINDAG_TOKEN_FILE')

export const apiOption = (help: string): Option =>
  parsedOption('--api <host:port>', `${help} (default: ${DEFAULT_API})`, apiUrl).env('JOINDAG_API')

/** The options of a command that talks to a running node. */
export function talksToNode(command: Command, { withToken = false } = {}): Command {
  command
    .addOption(apiOption("the node's API"))
    .addOption(
      dataDirOption(`the node's data directory, which gives its address${withToken ? ' and token' : ''}`),
    )
  if (withToken) command.addOption(tokenOption())
  return command.addOption(jsonOption())
}

async function addressIn(dataDir: string): Promise<string> {
  const path = dataFiles(dataDir).apiAddress
  if (!existsSync(path))
    throw new Refusal('NODE_UNREACHABLE', `no node has run on ${dataDir}; check --data-dir, or give --api`)
  return apiUrl((await readText(path, 1024)).trim())
}

export async function connect(
  options: NodeOptions,
  more: { needsToken?: boolean; signal?: AbortSignal } = {},
): Promise<NodeApi> {
  const { api, dataDir, tokenFile = dataDir && dataFiles(dataDir).token } = options
  if (more.needsToken && !tokenFile)
    throw new Refusal('USAGE', "this needs the node's token; give its --data-dir, or --token-file")
  const url = api ?? (dataDir ? await addressIn(dataDir) : apiUrl(DEFAULT_API))
  return new NodeApi(url, {
    signal: more.signal,
    token: more.needsToken ? toHex(await readSecret(tokenFile!)) : undefined,
  })
}

import { stringify } from 'yaml'
import { Refusal } from '../core/refusal.ts'
import type { NetworkConfig } from '../net/network-config.ts'
import { fieldsOfNetwork, parseNetwork } from '../net/network-text.ts'
import { replaceFile } from './text-file.ts'
import { openYamlFile } from './yaml-file.ts'

export async function readNetworkFile(path: string): Promise<NetworkConfig> {
  if (/^https?:\/\//i.test(path))
    throw new Refusal(
      'USAGE',
      `only a light client takes its network as a URL; save ${path} to a file, and give that`,
    )
  return parseNetwork(await openYamlFile(path))
}

/** Writes JSON if the name ends in `.json`, and YAML otherwise. */
export async function writeNetworkFile(path: string, config: NetworkConfig): Promise<void> {
  const fields = fieldsOfNetwork(config)
  const isJson = path.toLowerCase().endsWith('.json')
  await replaceFile(path, isJson ? `${JSON.stringify(fields, null, 2)}\n` : stringify(fields))
}

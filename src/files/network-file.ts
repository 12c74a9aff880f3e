import { stringify } from 'yaml'
import type { NetworkConfig } from '../net/network-config.ts'
import { fieldsOfNetwork, parseNetwork } from '../net/network-text.ts'
import { replaceFile } from './text-file.ts'
import { openYamlFile } from './yaml-file.ts'

export async function readNetworkFile(path: string): Promise<NetworkConfig> {
  return parseNetwork(await openYamlFile(path))
}

/** Writes JSON if the name ends in `.json`, and YAML otherwise. */
export async function writeNetworkFile(path: string, config: NetworkConfig): Promise<void> {
  const fields = fieldsOfNetwork(config)
  const isJson = path.toLowerCase().endsWith('.json')
  await replaceFile(path, isJson ? `${JSON.stringify(fields, null, 2)}\n` : stringify(fields))
}

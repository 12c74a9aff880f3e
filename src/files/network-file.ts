import { stringify } from 'yaml'
import * as z from 'zod'
import { parseAddress } from '../net/address.ts'
import type { NetworkConfig } from '../net/network-config.ts'
import { MAX_EPOCH } from '../protocol/constants.ts'
import { replaceFile } from './text-file.ts'
import { instant, listOf, mustBe, parsed, whole } from './value-schemas.ts'
import { readYamlFile } from './yaml-file.ts'

const FORMAT_VERSION = 1

export const networkName: z.ZodType<string> = parsed((text) => {
  if (/^[a-z0-9][\w.-]{0,63}$/i.test(text)) return text
  throw mustBe('up to 64 letters, digits, dots, dashes and underscores', text)
})

export const epochLength: z.ZodType<number> = whole(10, 7 * 86_400_000)

export const address: z.ZodType<string> = parsed((text) => parseAddress(text).toString())

const FILE = z.strictObject({
  version: parsed((text) => {
    if (text !== String(FORMAT_VERSION))
      throw mustBe(`${FORMAT_VERSION} for this joindag (upgrade it to read a later one)`, text)
  }).optional(),
  name: networkName,
  epochMs: epochLength,
  epoch: whole(0, MAX_EPOCH).default(0),
  opensAt: instant,
  bootstrap: listOf(address).default([]),
})

export async function readNetworkFile(path: string): Promise<NetworkConfig> {
  const { name, epochMs, epoch, opensAt, bootstrap } = await readYamlFile(path, FILE)
  return { name, schedule: { epoch, opensAtMs: opensAt, epochMs }, bootstrap }
}

/** Writes JSON if the name ends in `.json`, and YAML otherwise. */
export async function writeNetworkFile(path: string, config: NetworkConfig): Promise<void> {
  const { name, schedule, bootstrap } = config
  const { epochMs, epoch, opensAtMs } = schedule
  const opensAt = new Date(opensAtMs).toISOString()
  const fields = { version: FORMAT_VERSION, name, epochMs, epoch, opensAt, bootstrap }
  const isJson = path.toLowerCase().endsWith('.json')
  await replaceFile(path, isJson ? `${JSON.stringify(fields, null, 2)}\n` : stringify(fields))
}

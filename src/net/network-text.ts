// The network file's format.

import * as z from 'zod/mini'
import { fromHex } from '../core/bytes.ts'
import { isUsableKey } from '../core/crypto/noble.ts'
import { MAX_EPOCH } from '../protocol/constants.ts'
import { MAX_NOTARIES } from '../protocol/notaries/set.ts'
import { hex32, instant, listOf, mustBe, parsed, type Schema, whole } from '../runtime/value-schemas.ts'
import type { YamlText } from '../runtime/yaml-text.ts'
import { parseAddress } from './address.ts'
import type { NetworkConfig } from './network-config.ts'

/** Only a file that names notaries has version 2. An older node then refuses it, and does not run the network as open. */
const VERSIONS = { open: 1, notarised: 2 }

export const networkName: Schema<string> = parsed((text) => {
  if (/^[a-z0-9][\w.-]{0,63}$/i.test(text)) return text
  throw mustBe('up to 64 letters, digits, dots, dashes and underscores', text)
})

export const epochLength: Schema<number> = whole(10, 7 * 86_400_000)

export const address: Schema<string> = parsed((text) => parseAddress(text).toString())

const notaryKey = hex32.check(
  z.refine((key) => isUsableKey(fromHex(key)), {
    error: ({ input }) => `has ${input}, which is no Ed25519 public key; "joindag key --key FILE" prints one`,
  }),
)

export const notaryKeys: Schema<string[]> = listOf(notaryKey).check(
  z.refine(({ length }) => length >= 1 && length <= MAX_NOTARIES, `must have 1 to ${MAX_NOTARIES} keys`),
  z.refine((keys) => new Set(keys).size === keys.length, 'must not name a key twice'),
)

const VERSION = z._default(
  parsed((text) => {
    if (Object.values(VERSIONS).map(String).includes(text)) return Number(text)
    throw mustBe('1 or 2 for this joindag (upgrade it to read a later one)', text)
  }),
  VERSIONS.open,
)

const FILE = z.strictObject({
  version: VERSION,
  name: networkName,
  epochMs: epochLength,
  epoch: z._default(whole(0, MAX_EPOCH), 0),
  opensAt: instant,
  bootstrap: z._default(listOf(address), []),
  notaries: z.optional(notaryKeys),
  notariesFrom: z.optional(whole(0, MAX_EPOCH)),
})

export function parseNetwork(file: YamlText): NetworkConfig {
  // A later version may have keys that we do not know, and its number is the better clue.
  const { version } = file.parse(z.looseObject({ version: VERSION }))
  const { name, epochMs, epoch, opensAt, bootstrap, notaries: keys, notariesFrom } = file.parse(FILE)
  if (keys && version !== VERSIONS.notarised)
    throw file.refuseAt(
      ['notaries'],
      `needs "version: ${VERSIONS.notarised}", so that an older node refuses the file`,
    )
  if (!keys && (version === VERSIONS.notarised || notariesFrom !== undefined))
    throw file.refuseAt(
      ['notaries'],
      `is missing; an open network has "version: ${VERSIONS.open}", and no "notariesFrom"`,
    )
  const notaries = keys && { notaries: { keys, from: notariesFrom ?? 0 } }
  return { name, schedule: { epoch, opensAtMs: opensAt, epochMs }, bootstrap, ...notaries }
}

export function fieldsOfNetwork({
  name,
  schedule,
  bootstrap,
  notaries,
}: NetworkConfig): Record<string, unknown> {
  const { epochMs, epoch, opensAtMs } = schedule
  const opensAt = new Date(opensAtMs).toISOString()
  const version = notaries ? VERSIONS.notarised : VERSIONS.open
  return {
    version,
    name,
    epochMs,
    epoch,
    opensAt,
    bootstrap,
    notaries: notaries?.keys,
    notariesFrom: notaries?.from,
  }
}

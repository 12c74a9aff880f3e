import { dirname, resolve } from 'node:path'
import * as z from 'zod'
import { DEFAULT_API } from '../client/endpoint.ts'
import { Refusal } from '../core/refusal.ts'
import { DEFAULT_FORK_POLICY } from '../engine/fork-choice.ts'
import { readYamlFile } from '../files/yaml-file.ts'
import { HISTORY_SETTINGS } from '../history/settings.ts'
import { parseOrigin } from '../http/origins.ts'
import { parseIpRange } from '../http/proxies.ts'
import { ANCHORING_SETTINGS } from '../logs/anchoring/settings.ts'
import { ATTEST_SETTINGS } from '../logs/attest/settings.ts'
import { WITNESS_SETTINGS } from '../logs/c2sp/settings.ts'
import { ENCLAVE_SETTINGS, OVERLAY_SETTINGS } from '../logs/enclave/settings.ts'
import { address } from '../net/network-text.ts'
import { FILES_SETTINGS } from '../pinning/settings.ts'
import { parseAnchor } from '../protocol/epoch.ts'
import { suggest } from '../runtime/suggest.ts'
import { oneOf, parsed, parseGiven, whole, yesOrNo } from '../runtime/value-schemas.ts'
import { endpoint, listSetting, MOST, type Setting, setting, textSetting } from '../service/setting.ts'
import { DEFAULT_THREADS } from '../threads/thread-pool.ts'

/** Every setting of a node. Flags, variables, config keys and `--help` all come from here, in this order. */
export const SETTINGS = {
  dataDir: textSetting('--data-dir <dir>', 'where the chain and the keys are kept', { isPath: true }),
  network: textSetting('--network <file>', 'the network file; without one, the node is a solo builder', {
    isPath: true,
  }),
  listen: listSetting(
    '--listen <multiaddr>',
    'where peers reach this node; one that ends in /ws or /wss is for browsers',
    address,
    {
      fallback: ['/ip4/127.0.0.1/tcp/0'],
    },
  ),
  tlsCert: textSetting('--tls-cert <file>', 'the PEM certificate chain for a /wss address in --listen', {
    isPath: true,
    needs: 'tlsKey',
  }),
  tlsKey: textSetting('--tls-key <file>', "that certificate's PEM key", { isPath: true, needs: 'tlsCert' }),
  announce: listSetting(
    '--announce <multiaddr>',
    'an address to give peers in place of those it listens on',
    address,
  ),
  peers: listSetting('--peer <multiaddr>', 'a peer to stay connected to', address),
  api: setting('--api <host:port>', 'where the HTTP API listens', endpoint, DEFAULT_API),
  apiOrigins: listSetting(
    '--api-origin <origin>',
    'a web origin whose pages may use the public routes of the API, or "*" for any',
    parsed(parseOrigin),
  ),
  trustedProxies: listSetting(
    '--trusted-proxy <ip>',
    "a reverse proxy's address or range, whose X-Forwarded-For names the client",
    parsed(parseIpRange),
  ),
  builder: setting('--builder', 'build and publish checkpoints', yesOrNo, false),
  notary: setting(
    '--notary',
    "build and certify with node.key, as one of the network's notaries",
    yesOrNo,
    false,
  ),
  discovery: setting('--discovery', 'find more peers by Kademlia, and remember them', yesOrNo, true),
  mdns: setting('--mdns', 'find peers on the LAN by multicast DNS', yesOrNo, false),
  nat: setting(
    '--nat',
    'if peers cannot call this node, be reached through relays and punched holes',
    yesOrNo,
    true,
  ),
  relay: setting('--relay', 'relay for peers that are behind NAT', yesOrNo, true),
  maxPeers: setting('--max-peers <n>', 'the most full peers to keep', whole(1, 1000), 50),
  maxLightClients: setting(
    '--max-light-clients <n>',
    'the most light clients to serve at once',
    whole(0, 10_000),
    200,
  ),
  reorgWindow: setting(
    '--reorg-window <epochs>',
    'how long a better checkpoint can still win its epoch, or "unbounded"',
    whole(0, MOST, 'unbounded'),
    DEFAULT_FORK_POLICY.reorgWindow,
  ),
  finalityMs: setting(
    '--finality-ms <ms>',
    'how long until only the operator can undo an epoch, or "none"',
    whole(1, MOST, 'none'),
    DEFAULT_FORK_POLICY.finalityMs,
  ),
  anchor: setting(
    '--anchor <anchor>',
    'follow only chains through this trusted anchor',
    z.nullable(parsed(parseAnchor)),
    null,
  ),
  sync: setting(
    '--sync <mode>',
    'how an empty store reaches its anchor or the latest certificate: "snapshot" or "full"',
    oneOf('snapshot', 'full'),
    'snapshot',
  ),
  retention: setting(
    '--retention <epochs>',
    'how many epochs to keep, with their history, or "archive" for all',
    whole(1, MOST, 'archive'),
    Infinity,
    { unlimited: 'archive' },
  ),
  clockSkewMs: setting(
    '--clock-skew-ms <ms>',
    "how far a peer's clock may differ from ours",
    whole(0, 60_000),
    500,
  ),
  threads: setting(
    '--threads <n>',
    'worker threads for verifying, building and mining',
    whole(1, 64),
    DEFAULT_THREADS,
  ),
  ...HISTORY_SETTINGS,
  ...FILES_SETTINGS,
  ...OVERLAY_SETTINGS,
  ...ANCHORING_SETTINGS,
  ...ATTEST_SETTINGS,
  ...WITNESS_SETTINGS,
  ...ENCLAVE_SETTINGS,
  logLevel: setting(
    '--log-level <level>',
    'debug, info, warn, error or silent',
    oneOf('debug', 'info', 'warn', 'error', 'silent'),
    'info',
  ),
  logFormat: setting(
    '--log-format <format>',
    '"json", "text", or "auto" for text on a terminal',
    oneOf('auto', 'json', 'text'),
    'auto',
  ),
}

export type SettingName = keyof typeof SETTINGS
export type Settings = { [Name in SettingName]: (typeof SETTINGS)[Name]['fallback'] }

const entries = Object.entries(SETTINGS) as [SettingName, Setting<unknown>][]

export const DEFAULT_SETTINGS = Object.fromEntries(
  entries.map(([name, { fallback }]) => [name, fallback]),
) as Settings

export function variableOf(name: string): string {
  return `JOINDAG_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}`
}

async function readConfigFile(path: string): Promise<Partial<Settings>> {
  const schema = z.strictObject(
    Object.fromEntries(entries.map(([name, { schema }]) => [name, z.optional(schema)])),
  )
  const file: Record<string, unknown> = await readYamlFile(path, schema)
  for (const [name, { isPath }] of entries) {
    if (isPath && typeof file[name] === 'string') file[name] = resolve(dirname(path), file[name])
  }
  return file
}

/** A flag beats a variable, which beats the config file. */
export async function resolveSettings(
  flags: Partial<Record<SettingName, unknown>>,
  variables: Record<string, string | undefined>,
  configPath: string | undefined,
): Promise<Settings> {
  const settings: Record<string, unknown> = {
    ...DEFAULT_SETTINGS,
    ...(configPath && (await readConfigFile(configPath))),
  }
  for (const [name, { flag, schema }] of entries) {
    const variable = variableOf(name)
    if (flags[name] !== undefined) settings[name] = parseGiven(flag.split(' ')[0]!, schema, flags[name])
    else if (variables[variable]) settings[name] = parseGiven(variable, schema, variables[variable])
  }
  return settings as Settings
}

/** Settings that a program gives. The environment plays no part. */
export function settingsFrom(options: Record<string, unknown>): Settings {
  const settings: Record<string, unknown> = { ...DEFAULT_SETTINGS }
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(SETTINGS, name))
      throw new Refusal('USAGE', `unknown option "${name}"; ${suggest(name, Object.keys(SETTINGS))}`)
    if (value !== undefined)
      settings[name] = parseGiven<unknown>(name, SETTINGS[name as SettingName].schema, value)
  }
  return settings as Settings
}

/** Refuses a setting that would do nothing without another. */
export function checkNeeds(settings: Settings): void {
  const flagOf = (name: SettingName): string => SETTINGS[name].flag.split(' ')[0]!
  const isSet = (name: SettingName): boolean => String(settings[name] || '') !== ''
  for (const [name, { needs }] of entries) {
    const needed = needs as SettingName | undefined
    if (needed && isSet(name) && !isSet(needed))
      throw new Refusal('USAGE', `${flagOf(name)} needs ${flagOf(needed)}`)
  }
}

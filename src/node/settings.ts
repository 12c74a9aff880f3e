import { dirname, resolve } from 'node:path'
import * as z from 'zod'
import { DEFAULT_API, formatEndpoint, parseEndpoint } from '../api/endpoint.ts'
import { fromHex, toHex } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { parseNodeAddress } from '../enclave/client/address.ts'
import { DEFAULT_FORK_POLICY } from '../engine/fork-choice.ts'
import { address } from '../files/network-file.ts'
import { suggest } from '../files/suggest.ts'
import {
  hex32,
  listOf,
  mustBe,
  oneOf,
  parsed,
  parseGiven,
  someText,
  whole,
  yesOrNo,
} from '../files/value-schemas.ts'
import { readYamlFile } from '../files/yaml-file.ts'
import { parseAnchor } from '../protocol/epoch.ts'
import { DEFAULT_THREADS } from '../threads/thread-pool.ts'

export interface Setting<T> {
  /** The flag, with its placeholder. Without one it is a switch, which `--no-` turns off. */
  flag: string
  help: string
  schema: z.ZodType<T>
  fallback: T
  /** The flag may be repeated. */
  isList?: boolean
  /** The word for a default of Infinity. */
  unlimited?: string
  /** In a config file it is relative to that file. */
  isPath?: boolean
}

function setting<T>(
  flag: string,
  help: string,
  schema: z.ZodType<T>,
  fallback: T,
  more: Partial<Setting<T>> = {},
): Setting<T> {
  return { flag, help, schema, fallback, ...more }
}

const MOST = Number.MAX_SAFE_INTEGER
const addresses = listOf(address)
const endpoint = parsed((text) => formatEndpoint(parseEndpoint(text)))

const follow = parsed((text) => {
  const [, id, source] = /^([^@]+)@(.+)$/.exec(text) ?? []
  if (!source) throw mustBe("an enclave's id, then @, then its node's address", text)
  return `${toHex(fromHex(id!, "the enclave's id", 32))}@${parseNodeAddress(source)}`
})
const nodeAddress = parsed(parseNodeAddress)

export const splitFollow = (given: string): [id: string, address: string] => [
  given.slice(0, 64),
  given.slice(65),
]

/** Every setting of a node. Flags, variables, config keys and `--help` all come from here. */
export const SETTINGS = {
  dataDir: setting<string | null>(
    '--data-dir <dir>',
    'where the chain and the keys are kept',
    someText,
    null,
    { isPath: true },
  ),
  network: setting<string | null>(
    '--network <file>',
    'the network file; without one, the node is a solo builder',
    someText,
    null,
    { isPath: true },
  ),
  listen: setting(
    '--listen <multiaddr>',
    'where peers reach this node',
    addresses,
    ['/ip4/127.0.0.1/tcp/0'],
    { isList: true },
  ),
  announce: setting(
    '--announce <multiaddr>',
    'an address to give peers in place of those it listens on',
    addresses,
    [],
    { isList: true },
  ),
  peers: setting('--peer <multiaddr>', 'a peer to stay connected to', addresses, [], { isList: true }),
  api: setting('--api <host:port>', 'where the HTTP API listens', endpoint, DEFAULT_API),
  builder: setting('--builder', 'build and publish checkpoints', yesOrNo, false),
  discovery: setting('--discovery', 'find more peers by Kademlia, and remember them', yesOrNo, true),
  maxPeers: setting('--max-peers <n>', 'the most connections to keep', whole(1, 1000), 50),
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
    parsed(parseAnchor).nullable(),
    null,
  ),
  sync: setting(
    '--sync <mode>',
    'how an empty store reaches its anchor: "snapshot" or "full"',
    oneOf('snapshot', 'full'),
    'snapshot',
  ),
  retention: setting(
    '--retention <epochs>',
    'how many epochs of history to keep, or "archive" for all',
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
  overlay: setting('--overlay', "relay and check enclaves' heads", yesOrNo, true),
  anchoringMs: setting(
    '--anchoring-ms <ms>',
    `the least time between anchors of this node's logs, or "never"`,
    whole(0, MOST, 'never'),
    1000,
  ),
  attest: setting('--attest', 'keep an attestation log, and serve it on the API', yesOrNo, false),
  attestCards: setting<string | null>(
    '--attest-cards <dir>',
    'a folder of cards to reconcile with the log every five minutes',
    someText,
    null,
    { isPath: true },
  ),
  attestIssuer: setting<string | null>(
    '--attest-issuer <uri>',
    'the "iss" of new attestations, if not the log\'s own id',
    someText,
    null,
  ),
  enclaveApi: setting(
    '--enclave-api <host:port>',
    "host enclaves, and serve ENC's API here",
    endpoint.nullable(),
    null,
  ),
  enclaveFollows: setting(
    '--enclave-follow <id@address>',
    "witness another node's enclave, and copy it if this node's key may read it all",
    listOf(follow),
    [],
    { isList: true },
  ),
  registry: setting('--registry', 'host a Registry on the enclave API', yesOrNo, false),
  registerAt: setting(
    '--register-at <address>',
    'a Registry in which to list this node',
    nodeAddress.nullable(),
    null,
  ),
  enclaveUrls: setting(
    '--enclave-url <address>',
    'where a Registry is to send clients, if not to --enclave-api',
    listOf(nodeAddress),
    [],
    { isList: true },
  ),
  enclaveCreators: setting(
    '--enclave-creator <key>',
    'a public key that may create enclaves here; with none, anyone may',
    listOf(hex32),
    [],
    { isList: true },
  ),
  enclaveMaxCount: setting('--enclave-max-count <n>', 'the most enclaves to host', whole(0), 10_000),
  enclaveMaxBody: setting(
    '--enclave-max-body <bytes>',
    'the largest request or message',
    whole(4096, 4 * 2 ** 20),
    2 ** 20,
  ),
  enclaveRate: setting(
    '--enclave-rate <n>',
    'requests a second from one address or peer, or "unlimited"',
    whole(1, MOST, 'unlimited'),
    200,
  ),
  enclaveLocalRate: setting(
    '--enclave-local-rate <n>',
    'the same for loopback, where a proxy would be',
    whole(1, MOST, 'unlimited'),
    Infinity,
    { unlimited: 'unlimited' },
  ),
  enclaveMaxConnections: setting(
    '--enclave-max-connections <n>',
    "the most connections to ENC's API",
    whole(1),
    2048,
  ),
  enclaveMaxSubscriptions: setting(
    '--enclave-max-subscriptions <n>',
    'the most subscriptions on one connection',
    whole(1),
    32,
  ),
  enclaveSlowReaderMs: setting(
    '--enclave-slow-reader-ms <ms>',
    'how long a client may leave a megabyte unread',
    whole(1, 86_400_000),
    30_000,
  ),
  enclaveMaxQueues: setting(
    '--enclave-max-queues <n>',
    'with this many push queues, take no more endpoints',
    whole(0),
    10_000,
  ),
  enclaveQueueLength: setting(
    '--enclave-queue-length <n>',
    'the batches that a push queue keeps for Pull',
    whole(1),
    10_000,
  ),
  enclavePrivateEndpoints: setting(
    '--enclave-private-endpoints',
    'also push over plain HTTP, and to loopback and private addresses',
    yesOrNo,
    false,
  ),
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
    Object.fromEntries(entries.map(([name, { schema }]) => [name, schema.optional()])),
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

const NEEDS: Partial<Record<SettingName, SettingName>> = {
  enclaveFollows: 'enclaveApi',
  registry: 'enclaveApi',
  registerAt: 'enclaveApi',
  attestCards: 'attest',
  attestIssuer: 'attest',
}

/** Refuses a setting that would do nothing without another. */
export function checkNeeds(settings: Settings): void {
  const flagOf = (name: SettingName): string => SETTINGS[name].flag.split(' ')[0]!
  for (const [name, needed] of Object.entries(NEEDS) as [SettingName, SettingName][]) {
    if (String(settings[name] || '') && !settings[needed])
      throw new Refusal('USAGE', `${flagOf(name)} needs ${flagOf(needed)}`)
  }
}

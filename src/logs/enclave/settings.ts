import * as z from 'zod'
import { fromHex, toHex } from '../../core/bytes.ts'
import { hex32, mustBe, parsed, whole, yesOrNo } from '../../runtime/value-schemas.ts'
import { endpoint, listSetting, MOST, type SettingsOf, setting } from '../../service/setting.ts'
import { parseNodeAddress } from './client/address.ts'
import { MAX_COMMIT_BYTES } from './rules/commit.ts'

const follow = parsed((text) => {
  const [, id, source] = /^([^@]+)@(.+)$/.exec(text) ?? []
  if (!source) throw mustBe("an enclave's id, then @, then its node's address", text)
  return `${toHex(fromHex(id!, "the enclave's id", 32))}@${parseNodeAddress(source)}`
})
const nodeAddress = parsed(parseNodeAddress)
const ON_API = { needs: 'enclaveApi' }

export const splitFollow = (given: string): [id: string, address: string] => [
  given.slice(0, 64),
  given.slice(65),
]

export const OVERLAY_SETTINGS = {
  overlay: setting('--overlay', "relay and check enclaves' heads", yesOrNo, true),
}

export const ENCLAVE_SETTINGS = {
  enclaveApi: setting(
    '--enclave-api <host:port>',
    "host enclaves, and serve ENC's API here",
    z.nullable(endpoint),
    null,
  ),
  enclaveFollows: listSetting(
    '--enclave-follow <id@address>',
    "witness another node's enclave, and copy it if this node's key may read it all",
    follow,
    ON_API,
  ),
  registry: setting('--registry', 'host a Registry on the enclave API', yesOrNo, false, ON_API),
  registerAt: setting(
    '--register-at <address>',
    'a Registry in which to list this node',
    z.nullable(nodeAddress),
    null,
    ON_API,
  ),
  enclaveUrls: listSetting(
    '--enclave-url <address>',
    'where a Registry is to send clients, if not to --enclave-api',
    nodeAddress,
  ),
  enclaveCreators: listSetting(
    '--enclave-creator <key>',
    'a public key that may create enclaves here; with none, anyone may',
    hex32,
  ),
  enclaveMaxCount: setting('--enclave-max-count <n>', 'the most enclaves to host', whole(0), 10_000),
  enclaveMaxBody: setting(
    '--enclave-max-body <bytes>',
    'the largest request or message',
    whole(4096, MAX_COMMIT_BYTES),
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
    'the same for programs on this machine, other than a proxy',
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
}
export type EnclaveSettings = SettingsOf<typeof ENCLAVE_SETTINGS>

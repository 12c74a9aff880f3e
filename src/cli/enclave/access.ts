// What every enclave command needs: a node, an identity, and the heads seen before.

import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { type Command, Option } from 'commander'
import { apiUrl, DEFAULT_ENCLAVE_API } from '../../client/endpoint.ts'
import { jsonIn } from '../../core/json.ts'
import { Refusal } from '../../core/refusal.ts'
import { createSecret, readSecret } from '../../files/secret-file.ts'
import { readText, replaceFile } from '../../files/text-file.ts'
import { parseNodeAddress } from '../../logs/enclave/client/address.ts'
import type { Enclave } from '../../logs/enclave/client/enclave.ts'
import { EnclaveNode } from '../../logs/enclave/client/enclave-node.ts'
import type { HeadMemory } from '../../logs/enclave/client/head-tracker.ts'
import { SEEN_HEAD } from '../../logs/enclave/client/head-tracker.ts'
import { linkTo, type NodeLink } from '../../logs/enclave/client/link.ts'
import { Registry } from '../../logs/enclave/client/registry.ts'
import { httpTransport, type Transport } from '../../logs/enclave/client/transport.ts'
import { createIdentity, type Identity } from '../../logs/enclave/rules/identity.ts'
import { isHeadOf } from '../../logs/enclave/rules/log.ts'
import type { Hex } from '../../runtime/shapes.ts'
import { hex32, parseGiven } from '../../runtime/value-schemas.ts'
import { atEnd } from '../exit.ts'
import { configDir, type Help, jsonOption, parsedOption, subcommandOf } from '../options.ts'
import { note } from '../output.ts'
import { prepareFetch } from '../prepare-fetch.ts'

export interface EnclaveOptions {
  node?: string
  registry?: string
  network?: string
  key?: string
  json?: boolean
}

export const identityOption = (): Option =>
  new Option('--key <file>', 'your identity key (default: joindag/enclave-key in your config directory)').env(
    'JOINDAG_ENCLAVE_KEY',
  )

export const addressOption = (flag: string, help: string): Option =>
  parsedOption(`${flag} <address>`, help, parseNodeAddress)

/** A subcommand that talks to an enclave node. */
export function subcommand(parent: Command, ...help: Help): Command {
  return subcommandOf(parent, ...help)
    .addOption(
      addressOption(
        '--node',
        `the node's enclave API, or its multiaddr (default: ${DEFAULT_ENCLAVE_API})`,
      ).env('JOINDAG_ENCLAVE_API'),
    )
    .addOption(
      addressOption('--registry', 'a Registry, which says where the enclave is').env(
        'JOINDAG_ENCLAVE_REGISTRY',
      ),
    )
    .addOption(new Option('--network <file>', 'the network file, for a multiaddr').env('JOINDAG_NETWORK'))
    .addOption(identityOption())
    .addOption(jsonOption())
}

export const hexGiven = (what: string, text: string): Hex => parseGiven(what, hex32, text)

export const identityPath = ({ key }: EnclaveOptions): string => key ?? join(configDir(), 'enclave-key')

/** The default key is made on first use; one that is named must exist, or a typo would be a new identity. */
export async function loadIdentity(options: EnclaveOptions): Promise<Identity> {
  const path = identityPath(options)
  if (!options.key && createSecret(path)) note(`Made an identity key in ${path}`)
  return createIdentity(await readSecret(path))
}

const headPath = (enclave: Hex): string => join(configDir(), 'enclave-heads', `${enclave}.json`)

export const savedHeads: HeadMemory = {
  async load(enclave) {
    const path = headPath(enclave)
    if (!existsSync(path)) return undefined
    const text = await readText(path, 4096)
    const saved = SEEN_HEAD.safeParse(jsonIn(text)).data
    // Otherwise a damaged file would pass for proof that the node has rewritten its log.
    if (saved && isHeadOf(saved.sequencer, saved.sth)) return saved
    throw new Refusal(
      'BAD_HEAD_FILE',
      `${path} is not a saved head; restore it, or remove it to trust the node afresh`,
    )
  },
  // A commit that has been sent must not be reported as failed, so a folder that cannot be written gets a warning.
  save: (enclave, head) =>
    replaceFile(headPath(enclave), `${JSON.stringify(head)}\n`).catch((error) => {
      if (!(error instanceof Refusal)) throw error
      note(`The head is not remembered: ${error.message}`)
    }),
}

/** A multiaddr needs libp2p, which is loaded only then, and stopped when the command ends. */
async function transportTo(address: string, { network }: EnclaveOptions): Promise<Transport> {
  if (!address.startsWith('/')) {
    prepareFetch()
    return httpTransport(address)
  }
  if (!network) throw new Refusal('USAGE', "a multiaddr needs its network's file; give it with --network")
  const [{ readNetworkFile }, { startLoneHost }, { streamTransport }] = await Promise.all([
    import('../../files/network-file.ts'),
    import('../../transports/lone-host.ts'),
    import('../../logs/enclave/overlay/streams.ts'),
  ])
  const { name } = await readNetworkFile(network)
  const host = await startLoneHost({ peers: [address] })
  atEnd(() => host.stop())
  return streamTransport(host.streams, name, address)
}

export async function linkOf(
  options: EnclaveOptions,
  address = options.node,
  signal?: AbortSignal,
): Promise<NodeLink> {
  return linkTo(await transportTo(address ?? apiUrl(DEFAULT_ENCLAVE_API), options), undefined, signal)
}

/** The Registry at --registry, or else the one at --node. */
export async function registryOf(options: EnclaveOptions, signal?: AbortSignal): Promise<Registry> {
  return new Registry(await linkOf(options, options.registry, signal), savedHeads)
}

/** Opens the enclave at --node. With only --registry, it asks the Registry which node has the enclave. */
export async function openEnclave(
  id: string,
  options: EnclaveOptions,
  signal?: AbortSignal,
): Promise<Enclave> {
  const enclave = hexGiven("the enclave's id", id)
  const identity = await loadIdentity(options)
  if (options.registry && !options.node)
    return (await registryOf(options, signal)).open(enclave, identity, { signal })
  return new EnclaveNode(await linkOf(options, options.node, signal), savedHeads).open(enclave, identity)
}

// What every enclave command needs: a node, an identity, and the heads seen before.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { type Command, Option } from 'commander'
import { apiUrl, DEFAULT_ENCLAVE_API } from '../../api/endpoint.ts'
import { Refusal } from '../../core/refusal.ts'
import type { Enclave } from '../../enclave/client/enclave.ts'
import { EnclaveNode } from '../../enclave/client/enclave-node.ts'
import type { HeadMemory } from '../../enclave/client/head-tracker.ts'
import { linkTo, type NodeLink } from '../../enclave/client/link.ts'
import { httpTransport } from '../../enclave/client/transport.ts'
import { TRUSTED_HEAD } from '../../enclave/rules/event-proof.ts'
import type { Hex } from '../../enclave/rules/fields.ts'
import { createIdentity, type Identity } from '../../enclave/rules/identity.ts'
import { createSecret, readSecret } from '../../files/secret-file.ts'
import { readText, replaceFile } from '../../files/text-file.ts'
import { hex32, parseGiven } from '../../files/value-schemas.ts'
import { configDir, example, jsonOption, parsedOption } from '../options.ts'
import { note } from '../output.ts'

export interface EnclaveOptions {
  node?: string
  key?: string
  json?: boolean
}

export const identityOption = (): Option =>
  new Option('--key <file>', 'your identity key (default: joindag/enclave-key in your config directory)').env(
    'JOINDAG_ENCLAVE_KEY',
  )

/** A subcommand that talks to an enclave node. */
export function subcommand(
  parent: Command,
  usage: string,
  description: string,
  ...examples: string[]
): Command {
  return example(
    parent.command(usage).description(description),
    ...examples.map((line) => `joindag enclave ${line}`),
  )
    .addOption(
      parsedOption(
        '--node <host:port>',
        `the node's enclave API (default: ${DEFAULT_ENCLAVE_API})`,
        apiUrl,
      ).env('JOINDAG_ENCLAVE_API'),
    )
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
    try {
      return TRUSTED_HEAD.parse(JSON.parse(text))
    } catch {
      throw new Refusal(
        'BAD_HEAD_FILE',
        `${path} is not a saved head; restore it, or remove it to trust the node afresh`,
      )
    }
  },
  save: (enclave, head) => replaceFile(headPath(enclave), `${JSON.stringify(head)}\n`),
}

export const linkOf = (address: string | undefined, signal?: AbortSignal): Promise<NodeLink> =>
  linkTo(httpTransport(address ?? apiUrl(DEFAULT_ENCLAVE_API)), undefined, signal)

export async function openEnclave(
  id: string,
  options: EnclaveOptions,
  signal?: AbortSignal,
): Promise<Enclave> {
  const enclave = hexGiven("the enclave's id", id)
  const identity = await loadIdentity(options)
  return new EnclaveNode(await linkOf(options.node, signal), savedHeads).open(enclave, identity)
}

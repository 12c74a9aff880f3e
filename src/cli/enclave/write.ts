import { existsSync } from 'node:fs'
import type { Command } from 'commander'
import * as z from 'zod'
import { Refusal } from '../../core/refusal.ts'
import { createSecret } from '../../files/secret-file.ts'
import { readText } from '../../files/text-file.ts'
import { readYamlFile } from '../../files/yaml-file.ts'
import { type CreateOptions, EnclaveNode } from '../../logs/enclave/client/enclave-node.ts'
import { TEMPLATES } from '../../logs/enclave/client/templates.ts'
import type { Receipt } from '../../logs/enclave/rules/event.ts'
import { SCHEMA_ENTRY } from '../../logs/enclave/rules/manifest.ts'
import { jsonOption, refuseToOverwrite, repeatedOption, subcommandOf } from '../options.ts'
import { report } from '../output.ts'
import { wholeOption } from '../whole-option.ts'
import {
  type EnclaveOptions,
  hexGiven,
  identityOption,
  identityPath,
  linkOf,
  loadIdentity,
  openEnclave,
  registryOf,
  savedHeads,
  subcommand,
} from './access.ts'

interface CreateFlags extends EnclaveOptions {
  role?: string[]
  bundleSize?: number
  bundleMs?: number
  overlay: boolean
}

type PostOptions = EnclaveOptions & { tag?: string[]; autoDelete?: number }
type DeleteOptions = EnclaveOptions & { moderator?: boolean; note?: string }
type GrantOptions = EnclaveOptions & { endpoint?: string }

const MAX_CONTENT_LENGTH = 4 * 2 ** 20

export function showReceipt(options: EnclaveOptions, receipt: Receipt): void {
  report(options, receipt, ({ seq, id }) => [`Event ${seq}: ${id}`])
}

const contentOf = (text: string): Promise<string> | string =>
  text === '-' ? readText('-', MAX_CONTENT_LENGTH) : text

async function schemaOf(given: string): Promise<CreateOptions['schema']> {
  if (Object.hasOwn(TEMPLATES, given)) return given as keyof typeof TEMPLATES
  if (!existsSync(given))
    throw new Refusal(
      'USAGE',
      `the schema is ${Object.keys(TEMPLATES).join(', ')} or a file, and there is no file "${given}"`,
    )
  return (await readYamlFile(given, z.strictObject({ schema: z.array(SCHEMA_ENTRY, 'must be a list') })))
    .schema
}

function holdersOf(pairs: string[]): CreateOptions['roles'] {
  const roles = new Map<string, string[]>()
  for (const pair of pairs) {
    const [, role, key] = /^(.+)=(.*)$/.exec(pair) ?? []
    if (!role) throw new Refusal('USAGE', `--role must be ROLE=KEY, not "${pair}"`)
    roles.set(role, [...(roles.get(role) ?? []), hexGiven(`--role ${role}`, key!)])
  }
  return Object.fromEntries(roles)
}

async function create(given = 'group', options: CreateFlags): Promise<void> {
  const wanted = {
    schema: await schemaOf(given),
    roles: holdersOf(options.role ?? []),
    bundle: { size: options.bundleSize, timeout: options.bundleMs },
    overlay: options.overlay,
  }
  const node = new EnclaveNode(await linkOf(options), savedHeads)
  const registry = options.registry && (await registryOf(options))
  const owner = await loadIdentity(options)
  const enclave = await node.create(owner, wanted)
  report(options, { enclave: enclave.id, sequencer: node.key }, () => [enclave.id])
  if (registry) await registry.register(enclave, owner)
}

export function defineWrites(parent: Command): void {
  subcommandOf(
    parent,
    'key',
    'print your public key, which others need to give you a role',
    'key',
    'key --new --key bob.key',
  )
    .addOption(identityOption())
    .option('--new', 'make the key')
    .addOption(jsonOption())
    .action(async (options: EnclaveOptions & { new?: boolean }) => {
      const file = identityPath(options)
      if (options.new) refuseToOverwrite(file, 'a key is never replaced, so name another file with --key')
      if (options.new) createSecret(file)
      const { publicKey } = await loadIdentity(options)
      report(options, { file, publicKey }, () => [publicKey])
    })

  subcommand(
    parent,
    'create [schema]',
    'make an enclave that you own, and print its id; the schema is "group" (the default), "personal" or a file',
    'create group --role Member="$BOB"',
  )
    .addOption(repeatedOption('--role <role=key>', 'give a role from the start'))
    .option('--no-overlay', 'never anchor or gossip its heads, which would show that it is active')
    .addOption(wholeOption('--bundle-size <n>', 'the most events in a bundle (default: 256)', 1, 16_384))
    .addOption(wholeOption('--bundle-ms <ms>', 'how long a bundle stays open (default: 5000)', 0, 2 ** 40))
    .action(create)

  subcommand(
    parent,
    'post <enclave> <type> [content]',
    'add an event of any type; "-" reads its content from stdin',
    'post "$ID" message "hello" --tag topic,news',
    'post "$ID" Pause',
  )
    .addOption(repeatedOption('--tag <name,value,…>', 'add a tag'))
    .addOption(
      wholeOption('--auto-delete <seconds>', 'have the node erase the content after so long', 1, 2 ** 32),
    )
    .action(async (id: string, type: string, content = '{}', options: PostOptions) => {
      const [enclave, text] = [await openEnclave(id, options), await contentOf(content)]
      const tags = options.tag?.map((tag) => tag.split(','))
      const eraseAt = options.autoDelete && Date.now() + 1000 * options.autoDelete
      showReceipt(options, await enclave.post(type, text, { tags, eraseAt }))
    })

  subcommand(
    parent,
    'update <enclave> <event> <content>',
    "replace an event's content",
    'update "$ID" "$EVENT" "hello again"',
  ).action(async (id: string, event: string, content: string, options: EnclaveOptions) => {
    const enclave = await openEnclave(id, options)
    showReceipt(options, await enclave.update(hexGiven("the event's id", event), await contentOf(content)))
  })

  subcommand(
    parent,
    'delete <enclave> <event>',
    'delete an event, and erase its content',
    'delete "$ID" "$EVENT"',
  )
    .option('--moderator', "it is someone else's event")
    .option('--note <text>', 'say why')
    .action(async (id: string, event: string, options: DeleteOptions) => {
      const enclave = await openEnclave(id, options)
      const why = { reason: options.moderator ? 'moderator' : 'author', note: options.note } as const
      showReceipt(options, await enclave.delete(hexGiven("the event's id", event), why))
    })

  subcommand(parent, 'grant <enclave> <role> <key>', 'give someone a role', 'grant "$ID" Member "$BOB"')
    .option('--endpoint <url>', "also push the role's events to this webhook")
    .action(async (id: string, role: string, key: string, options: GrantOptions) => {
      const enclave = await openEnclave(id, options)
      showReceipt(
        options,
        await enclave.grant(role, hexGiven('the key', key), { endpoint: options.endpoint }),
      )
    })

  subcommand(
    parent,
    'revoke <enclave> <role> [key]',
    'take a role away; with no key, give up your own',
    'revoke "$ID" Member "$BOB"',
  ).action(async (id: string, role: string, key: string | undefined, options: EnclaveOptions) => {
    showReceipt(options, await (await openEnclave(id, options)).revoke(role, key && hexGiven('the key', key)))
  })
}

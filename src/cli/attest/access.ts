import { type Command, Option } from 'commander'
import type { Logged } from '../../logs/attest/client/audit.ts'
import type { Attested } from '../../logs/attest/client/bundle.ts'
import { AttestationClient } from '../../logs/attest/client/client.ts'
import { CARD_KINDS } from '../../logs/attest/rules/row.ts'
import { KEY_SET, type KeySet } from '../../logs/attest/rules/signed.ts'
import { shapedAs } from '../../runtime/shapes.ts'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { type Help, subcommandOf } from '../options.ts'
import { table } from '../output.ts'
import { prepareFetch } from '../prepare-fetch.ts'
import { loadJson } from '../proof-file.ts'
import { statementRows, witnessRows } from './tlog.ts'

export interface AttestOptions extends NodeOptions {
  jwks?: string
  policy?: string
}

export const kindOption = (help: string): Option => new Option('--kind <kind>', help).choices(CARD_KINDS)

/** A subcommand that reads a node's attestation log. */
export function subcommand(parent: Command, ...help: Help): Command {
  const jwks = 'accept only these signing keys, in place of those that the log gives'
  return talksToNode(subcommandOf(parent, ...help).option('--jwks <file>', jwks))
}

export async function pinnedKeys({ jwks }: AttestOptions): Promise<KeySet | undefined> {
  return jwks === undefined
    ? undefined
    : shapedAs('BAD_KEY_FILE', jwks, KEY_SET, await loadJson(jwks, 'a JSON Web Key Set'))
}

export async function openLog(
  options: AttestOptions,
  more: { needsToken?: boolean; signal?: AbortSignal } = {},
): Promise<AttestationClient> {
  prepareFetch()
  return new AttestationClient(await connect(options, more), await pinnedKeys(options))
}

export function describeRow(row: Logged): string {
  const { log_index, agent_id, card_kind, version, composed_at, content_hash } = row
  return `Row ${log_index}: ${agent_id}, ${card_kind} card ${version}, composed ${composed_at}, ${content_hash.slice(0, 12)}`
}

export function describeAttested({ entry, root, isBackfill, anchored, witnessed }: Attested): string[] {
  return table([
    ...statementRows(entry),
    ['logged', `${entry.integrated_time}${isBackfill ? ', as a historic backfill' : ''}`],
    ['row', `${entry.log_index} of ${root.tree_size}`],
    ['root', root.root_hash],
    ['signed by', [...new Set([entry.signing_key_id, root.signing_key_id])].join(', ')],
    ...(anchored ? [['anchored', `in epoch ${anchored.epoch}`]] : []),
    ...(witnessed ? witnessRows(witnessed) : []),
  ])
}

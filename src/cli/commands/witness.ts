import { existsSync } from 'node:fs'
import { join } from 'node:path'
import type { Command } from 'commander'
import { codeOf, Refusal } from '../../core/refusal.ts'
import { ensureSecret, readSecret } from '../../files/secret-file.ts'
import { WITNESS_INFO } from '../../logs/c2sp/client/answers.ts'
import { formatKey, parseKeyName, signingKey } from '../../logs/c2sp/rules/keys.ts'
import { WITNESS_FILES } from '../../logs/c2sp/settings.ts'
import { shapedAs } from '../../runtime/shapes.ts'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { dataDirOption, example, jsonOption, parsedOption, subcommandOf } from '../options.ts'
import { listing, report } from '../output.ts'

async function show(options: NodeOptions): Promise<void> {
  const node = await connect(options)
  const answer = await node.json('/v1/witness').catch((error) => {
    if (codeOf(error) !== 'NOT_FOUND') throw error
    throw new Refusal('NO_WITNESS', `the node at ${node.url} witnesses no log; run it with --witness-log`)
  })
  const { vkey, logs } = shapedAs('NOT_A_NODE', "the node's answer", WITNESS_INFO, answer)
  const address = `${vkey}=${node.url}/v1/witness`
  const rows = logs.map(({ origin, size, fork }) => [
    origin,
    size ?? 'nothing yet',
    fork ? 'signed two histories' : '',
  ])
  report(options, { vkey, address, logs }, () => [address, '', ...listing(['log', 'cosigned', ''], rows, '')])
}

/** It needs no node, so that a log can be given the key before the witness is given the log's. */
async function key(options: { dataDir: string; name?: string; json?: boolean }): Promise<void> {
  const [file, store] = [WITNESS_FILES.key, WITNESS_FILES.store].map((name) => join(options.dataDir, name))
  // A witness that has run must not have a lost key replaced in silence.
  const seed = await (existsSync(store!) ? readSecret : ensureSecret)(file!)
  report(options, { vkey: formatKey(signingKey('witness', seed, options.name ?? null)) }, ({ vkey }) => [
    vkey,
  ])
}

export function define(command: Command): void {
  example(command, 'joindag witness key --data-dir d', 'joindag witness status --data-dir d')
  subcommandOf(
    command,
    'key',
    "print a witness's verifier key, making one if the directory has none",
    'key --data-dir d',
  )
    .addOption(dataDirOption("the witness's data directory").makeOptionMandatory())
    .addOption(
      parsedOption('--name <name>', 'the --witness-name that it runs with', parseKeyName).env(
        'JOINDAG_WITNESS_NAME',
      ),
    )
    .addOption(jsonOption())
    .action(key)
  talksToNode(
    subcommandOf(
      command,
      'status',
      "show a running witness's key and address, and how far it has followed each log",
      'status',
    ),
  ).action(show)
}

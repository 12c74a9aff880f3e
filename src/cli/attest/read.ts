import { existsSync } from 'node:fs'
import type { Command } from 'commander'
import { Refusal } from '../../core/refusal.ts'
import { readCardFile } from '../../logs/attest/card-file.ts'
import { type Bundle, checkBundle } from '../../logs/attest/client/bundle.ts'
import type { AttestationClient, Lookup } from '../../logs/attest/client/client.ts'
import { contentHash } from '../../logs/attest/rules/canonical.ts'
import type { CardKind, Row, Statement } from '../../logs/attest/rules/row.ts'
import { readLogFile } from '../../logs/c2sp/client/follow.ts'
import { parsePolicy } from '../../logs/c2sp/rules/policy.ts'
import { parseMoment } from '../../runtime/value-schemas.ts'
import { talksToNode } from '../connect.ts'
import { type Help, parsedOption, subcommandOf } from '../options.ts'
import { note, report } from '../output.ts'
import { checkWritable, isTlogProof, loadProof, saveProof, saveText } from '../proof-file.ts'
import { anchorOption, rootOption, type TrustOptions } from '../trust-options.ts'
import { wholeOption } from '../whole-option.ts'
import {
  type AttestOptions,
  describeAttested,
  describeRow,
  kindOption,
  openLog,
  pinnedKeys,
  subcommand,
} from './access.ts'
import { checkProofText, describeProof, loadPolicy, policyOption } from './tlog.ts'

interface LookupOptions extends AttestOptions {
  at?: number
  kind?: CardKind
  index?: number
}

const lookupCommand = (parent: Command, ...help: Help): Command =>
  subcommand(parent, ...help)
    .addOption(
      parsedOption(
        '--at <time>',
        'the card in force then; a day alone means its end in UTC (default: now)',
        parseMoment,
      ),
    )
    .addOption(kindOption('default: whichever is later'))
    .addOption(wholeOption('--index <n>', 'this row', 1, 2 ** 46).conflicts('at'))
    .addOption(policyOption())

const isTlogName = (path = ''): boolean => /\.tlog-proof$/i.test(path)

/** The log's own word on whom to trust. */
const policyFrom = (log: AttestationClient, name = 'policy'): Promise<string> =>
  readLogFile(log.files(), name, (text) => parsePolicy(text) && text)

async function lookUp(agent: string, options: LookupOptions, more: Lookup): Promise<Bundle> {
  const { at, kind, index } = options
  const log = await openLog(options)
  return log.get(agent, { at: at === undefined ? undefined : new Date(at), kind, index, ...more })
}

async function get(
  agent: string,
  options: LookupOptions & { proof?: string; anchor: boolean },
): Promise<void> {
  const { proof } = options
  const anchored = proof !== undefined && options.anchor && !isTlogName(proof)
  const given = (await loadPolicy(options))?.text
  if (proof) checkWritable(proof)
  if (anchored) note('Waiting for an anchored root')
  const policy = given ?? (isTlogName(proof) ? await policyFrom(await openLog(options), 'vkey') : undefined)
  const bundle = await lookUp(agent, options, { anchored, policy })
  if (isTlogName(proof)) saveText(proof!, bundle.tlog_proof!, 'proof')
  else if (proof) saveProof(proof, bundle)
  report(options, bundle, () => describeAttested(checkBundle(bundle, { policy })))
}

async function checkCard(file: string | undefined, row: Statement | null): Promise<void> {
  if (file && contentHash(await readCardFile(file)) !== row?.content_hash)
    throw new Refusal('CARD_DIFFERS', `${file} is not the card of that row`)
}

async function verify(
  given: string,
  options: LookupOptions & TrustOptions & { card?: string },
): Promise<void> {
  const networkRoot = options.anchor?.root ?? options.root
  const policy = (await loadPolicy(options))?.text
  const isFile = given === '-' || /\.json$/i.test(given) || isTlogName(given) || existsSync(given)
  const saved = isFile
    ? await loadProof(given)
    : await lookUp(given, options, { anchored: !!networkRoot, policy })
  if (isTlogProof(saved)) {
    if (networkRoot || options.jwks)
      throw new Refusal('USAGE', 'a tlog-proof has no token and no anchor receipt; give a --policy alone')
    const proved = await checkProofText(saved, options)
    await checkCard(options.card, proved.statement)
    return report(options, { valid: true, ...proved }, describeProof)
  }
  const checked = checkBundle(saved, { keys: await pinnedKeys(options), networkRoot, policy })
  await checkCard(options.card, checked.entry)
  const trusted = { keys: options.jwks !== undefined, networkRoot: networkRoot !== undefined }
  report(options, { valid: true, ...checked, trusted }, () => [
    ...describeAttested(checked),
    'Valid.',
    !trusted.keys &&
      `Those keys are the ${isFile ? "bundle's" : "log's"} own word${policy ? ', as a policy does not cover the token' : ''}; --jwks pins them.`,
    checked.anchored &&
      !networkRoot &&
      'The network\'s root came from the bundle. To check it as well, give --anchor, or use "joindag light check".',
  ])
}

export function defineReads(parent: Command): void {
  lookupCommand(
    parent,
    'get <agent>',
    "fetch and verify an agent's card at a time",
    'get agent-7 --at 2030-01-31 --kind alignment',
    'get agent-7 --proof bundle.json',
    'get agent-7 --proof row.tlog-proof --policy log.policy',
  )
    .option(
      '--proof <file>',
      'wait for the anchor, and save a bundle that verifies offline; or a tlog-proof, if the name ends in .tlog-proof',
    )
    .option('--no-anchor', 'save it now, without an anchor receipt')
    .action(get)

  lookupCommand(
    parent,
    'verify <bundle-or-agent>',
    "verify a saved bundle or tlog-proof offline, or an agent's row online",
    'verify bundle.json --jwks keys.json --anchor "$(joindag anchor --epoch 12)"',
    'verify agent-7 --card card.yaml',
  )
    .option('--card <file>', 'the row must be for this card')
    .addOption(rootOption())
    .addOption(anchorOption("the receipt must lead to this trusted anchor's root").conflicts('root'))
    .action(verify)

  subcommand(
    parent,
    'history <agent>',
    "list an agent's rows as the log gives them, newest first",
    'history agent-7',
  ).action(async (agent: string, options: AttestOptions) => {
    const rows: Row[] = []
    for await (const row of (await openLog(options)).history(agent)) rows.push(row)
    report(options, rows, () => rows.map(describeRow))
  })

  subcommand(
    parent,
    'keys',
    "print the log's signing keys; --json gives a file for --jwks",
    'keys --json > keys.json',
  ).action(async (options: AttestOptions) => {
    report(options, await (await openLog(options)).keys(), ({ keys }) => keys.map(({ kid }) => kid))
  })

  talksToNode(
    subcommandOf(
      parent,
      'policy',
      "print a file for --policy, of the log's key and a majority of the witnesses that it names",
      'policy > log.policy',
    ),
  ).action(async (options: AttestOptions) => {
    const policy = await policyFrom(await openLog(options))
    report(options, { policy }, () => policy.trimEnd().split('\n'))
  })
}

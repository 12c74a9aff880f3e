import { existsSync } from 'node:fs'
import type { Command } from 'commander'
import { Refusal } from '../../core/refusal.ts'
import { readCardFile } from '../../logs/attest/card-file.ts'
import { type Bundle, checkBundle } from '../../logs/attest/client/bundle.ts'
import { allRows, rekorEntry } from '../../logs/attest/client/rekor.ts'
import { contentHash } from '../../logs/attest/rules/canonical.ts'
import type { CardKind, Row } from '../../logs/attest/rules/row.ts'
import { parseMoment } from '../../runtime/value-schemas.ts'
import { type Help, parsedOption } from '../options.ts'
import { jsonLine, note, printInStream, report } from '../output.ts'
import { checkWritable, loadProof, saveProof } from '../proof-file.ts'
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

async function lookUp(agent: string, options: LookupOptions, anchored = false): Promise<Bundle> {
  const { at, kind, index } = options
  const log = await openLog(options)
  return log.get(agent, { at: at === undefined ? undefined : new Date(at), kind, index, anchored })
}

export function defineReads(parent: Command): void {
  lookupCommand(
    parent,
    'get <agent>',
    "fetch and verify an agent's card at a time",
    'get agent-7 --at 2030-01-31 --kind alignment',
    'get agent-7 --proof bundle.json',
  )
    .option('--proof <file>', 'wait for the anchor, and save a bundle that verifies offline')
    .option('--no-anchor', 'save it now, without an anchor receipt')
    .action(async (agent: string, options: LookupOptions & { proof?: string; anchor: boolean }) => {
      const anchored = options.proof !== undefined && options.anchor
      if (options.proof) checkWritable(options.proof)
      if (anchored) note('Waiting for an anchored root')
      const bundle = await lookUp(agent, options, anchored)
      if (options.proof) saveProof(options.proof, bundle)
      report(options, bundle, () => describeAttested(checkBundle(bundle)))
    })

  lookupCommand(
    parent,
    'verify <bundle-or-agent>',
    "verify a saved bundle offline, or an agent's row online",
    'verify bundle.json --jwks keys.json --anchor "$(joindag anchor --epoch 12)"',
    'verify agent-7 --card card.yaml',
  )
    .option('--card <file>', 'the row must be for this card')
    .addOption(rootOption())
    .addOption(anchorOption("the receipt must lead to this trusted anchor's root").conflicts('root'))
    .action(async (given: string, options: LookupOptions & TrustOptions & { card?: string }) => {
      const networkRoot = options.anchor?.root ?? options.root
      const isFile = given === '-' || /\.json$/i.test(given) || existsSync(given)
      const saved = isFile ? await loadProof(given) : await lookUp(given, options, networkRoot !== undefined)
      const checked = checkBundle(saved, { keys: await pinnedKeys(options), networkRoot })
      if (options.card && contentHash(await readCardFile(options.card)) !== checked.entry.content_hash)
        throw new Refusal('CARD_DIFFERS', `${options.card} is not the card of row ${checked.entry.log_index}`)
      const trusted = { keys: options.jwks !== undefined, networkRoot: networkRoot !== undefined }
      report(options, { valid: true, ...checked, trusted }, () => [
        ...describeAttested(checked),
        'Valid.',
        !trusted.keys && `Those keys are the ${isFile ? "bundle's" : "log's"} own word; --jwks pins them.`,
        checked.anchored &&
          !networkRoot &&
          'The network\'s root is the bundle\'s word; --anchor or "joindag light check" does without it.',
      ])
    })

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

  subcommand(
    parent,
    'export',
    'write every row to stdout as JSON lines, verifying each',
    'export --rekor > rekor.jsonl',
  )
    .option('--rekor', "as Rekor's entries, with DSSE envelopes")
    .action(async (options: AttestOptions & { rekor?: boolean }) => {
      const log = await openLog(options)
      for await (const [row, keys] of allRows(log))
        await printInStream(jsonLine(options.rekor ? rekorEntry(row, keys) : row.entry))
    })
}

import type { Command } from 'commander'
import { Refusal } from '../../core/refusal.ts'
import { readCardFile } from '../../logs/attest/card-file.ts'
import { appendCards, readCard, reconcile } from '../../logs/attest/reconcile.ts'
import { contentHash } from '../../logs/attest/rules/canonical.ts'
import type { CardKind, Statement } from '../../logs/attest/rules/row.ts'
import { parseTime } from '../../runtime/value-schemas.ts'
import { talksToNode } from '../connect.ts'
import { type Help, jsonOption, parsedOption, subcommandOf } from '../options.ts'
import { count, note, report } from '../output.ts'
import { wholeOption } from '../whole-option.ts'
import { type AttestOptions, describeRow, kindOption, openLog } from './access.ts'

interface CardOptions extends AttestOptions {
  agent?: string
  kind?: CardKind
  cardVersion?: number
  composedAt?: string
}

const writingCommand = (parent: Command, ...help: Help): Command =>
  talksToNode(subcommandOf(parent, ...help), { withToken: true })

const cardCommand = (parent: Command, ...help: Help): Command =>
  writingCommand(parent, ...help)
    .option('--agent <id>', 'the agent (default: the card\'s "agent_id")')
    .addOption(kindOption('default: the card\'s "card_kind", or the kind in the file\'s name'))

function givenIn({ agent, kind, cardVersion, composedAt }: CardOptions): Partial<Statement> {
  return { agent_id: agent, card_kind: kind, version: cardVersion, composed_at: composedAt }
}

async function addMany(paths: string[], options: CardOptions, isBackfill: boolean): Promise<void> {
  const log = await openLog(options, { needsToken: true })
  const { added, present, broken } = await reconcile(log, paths, { given: givenIn(options), isBackfill })
  report(options, { added, present: present.length, broken }, () => [
    ...added.map(describeRow),
    `Added ${count(added.length, 'row')}; ${present.length} were in the log already.`,
  ])
  for (const { problem } of broken) note(problem)
  if (broken.length > 0)
    throw new Refusal('BAD_CARD', `left out ${count(broken.length, 'file')}; mend and run this again`)
}

export function defineWrites(parent: Command): void {
  cardCommand(
    parent,
    'add <card>',
    'attest a card in JSON or YAML; a repeat adds nothing',
    'add card.yaml --agent agent-7 --kind alignment --data-dir .devnet/peer-1',
  )
    .addOption(wholeOption('--card-version <n>', 'default: the card\'s "version", or else the next', 1))
    .addOption(
      parsedOption(
        '--composed-at <time>',
        'default: the card\'s "_composition.composed_at", "composed_at" or "issued_at", or else the file\'s time',
        (text) => new Date(parseTime(text)).toISOString(),
      ),
    )
    .action(async (file: string, options: CardOptions) => {
      const card = await readCard(file, givenIn(options))
      const { added, present } = await appendCards(await openLog(options, { needsToken: true }), [card])
      const { file: _, ...entry } = added[0] ?? present[0]!
      report(options, { entry, added: added.length > 0 }, () => [
        describeRow(entry) + (added[0] ? '' : ' (there already)'),
      ])
    })

  cardCommand(
    parent,
    'backfill <cards...>',
    'attest files and folders of cards from before the log, marked as historic',
    'backfill archive --data-dir .devnet/peer-1',
  ).action((paths: string[], options: CardOptions) => addMany(paths, options, true))

  cardCommand(
    parent,
    'reconcile <folder>',
    'attest the cards in a folder that the log lacks',
    'reconcile cards --data-dir .devnet/peer-1',
  ).action((folder: string, options: CardOptions) => addMany([folder], options, false))

  writingCommand(
    parent,
    'rotate',
    'retire the signing key for a new one; the old one stays published',
    'rotate --data-dir .devnet/peer-1',
  ).action(async (options: AttestOptions) => {
    const keys = await (await openLog(options, { needsToken: true })).rotateKey()
    report(options, keys, () => [
      `The log now signs with ${keys.keys[0]?.kid}`,
      'Its checkpoint key, which witnesses and policies know, is the same.',
    ])
  })

  subcommandOf(parent, 'hash <card>', "print a card's content_hash", 'hash card.yaml')
    .addOption(jsonOption())
    .action(async (file: string, options: AttestOptions) => {
      const hash = contentHash(await readCardFile(file))
      report(options, { content_hash: hash }, () => [hash])
    })
}

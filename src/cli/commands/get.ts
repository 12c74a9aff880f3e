import type { Command } from 'commander'
import { readProved, recordsOf, withOriginals } from '../../client/read.ts'
import { type Bytes, fromHex, toHex } from '../../core/bytes.ts'
import { parseWhole } from '../../files/value-schemas.ts'
import { MAX_EPOCH } from '../../protocol/constants.ts'
import { type Anchor, parseAnchor } from '../../protocol/epoch.ts'
import { tagOf } from '../../protocol/tags/table.ts'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { example, keyOption, parsedOption } from '../options.ts'
import { report } from '../output.ts'
import { describeRecords, withText } from '../records.ts'
import { KEYS_HELP, stateKeyOf } from '../state-key.ts'

interface Options extends NodeOptions {
  key?: string
  epoch?: number
  root?: Bytes
  anchor?: Anchor
}

async function get(first: string, names: string[], options: Options): Promise<void> {
  const key = await stateKeyOf(first, names, options)
  const node = await connect(options)
  const trusted = options.anchor ?? options
  const read = await readProved(node, key, trusted)
  const records = await withOriginals(key, recordsOf(key, read.value), (hash) => node.original(hash))

  const rootFrom = trusted.root ? 'user' : 'node'
  report(
    options,
    { ...read, tag: tagOf(key)?.name ?? null, records: withText(key, records), verified: true, rootFrom },
    () => [
      ...describeRecords(key, records),
      `Verified a proof of ${read.value ? 'membership' : 'absence'} against root ${toHex(read.root)},`,
      `the state ${read.epoch === null ? 'before the first checkpoint' : `after epoch ${read.epoch}`}. ${
        trusted.root
          ? 'You supplied that root.'
          : `That root is the word of ${node.url}; --anchor supplies your own.`
      }`,
    ],
  )
}

export function define(command: Command): void {
  talksToNode(command)
    .argument('<key-or-tag>')
    .argument('[names...]')
    .addOption(
      parsedOption('--epoch <n>', 'read the state after this epoch (default: the head)', (text) =>
        parseWhole(text, 0, MAX_EPOCH),
      ),
    )
    .addOption(
      parsedOption('--root <hex>', 'verify against this trusted root', (text) => fromHex(text, 'a root', 32)),
    )
    .addOption(
      parsedOption(
        '--anchor <anchor>',
        "read at this anchor's epoch, against its root",
        parseAnchor,
      ).conflicts(['epoch', 'root']),
    )
    .addOption(keyOption())
    .addHelpText('after', KEYS_HELP)
    .action(get)
  example(command, 'joindag get log demo chat', 'joindag get cmdidx 12 --json')
}

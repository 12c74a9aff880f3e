// What `history`, `latest` and `follow` share.
import type { Command, Option } from 'commander'
import type { Entry } from '../client/history/entry.ts'
import { dashed, showField, withText } from '../client/names.ts'
import { writerKey } from '../client/ops.ts'
import { type Bytes, toHex } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { MAX_EPOCH } from '../protocol/constants.ts'
import type { Fields } from '../protocol/tags/fields.ts'
import { tagOf } from '../protocol/tags/table.ts'
import type { UserTag } from '../protocol/tags/tag.ts'
import { printable } from '../runtime/printable.ts'
import type { Access } from './access.ts'
import { keyOption, parsedOption } from './options.ts'
import { jsonLine, note, printInStream, short } from './output.ts'
import { KEYS_HELP, stateKeyOf } from './state-key.ts'
import { wholeOption } from './whole-option.ts'

export interface Options {
  key?: string
  writer?: Bytes
  from?: number
  to?: number
  last?: number
  after?: string
  json?: boolean
}

export const writerOption = (help: string): Option => parsedOption('--writer <key>', help, writerKey)
export const fromOption = (): Option => wholeOption('--from <epoch>', 'start at this epoch', 0, MAX_EPOCH)
export const toOption = (): Option => wholeOption('--to <epoch>', 'end with this epoch', 0, MAX_EPOCH)
export const lastOption = (help: string): Option => wholeOption('--last <n>', help, 0, 1_000_000)

/** Gives a command the arguments that select ops. `act` gets the key, or null for all of a writer's ops. */
export function selecting(
  command: Command,
  access: Access,
  act: (key: Bytes | null, options: Options) => Promise<void>,
): Command {
  return access
    .addOptions(command)
    .argument('[key-or-tag]')
    .argument('[names...]')
    .addOption(writerOption('only the ops that this public key signed'))
    .addOption(keyOption())
    .addHelpText('after', KEYS_HELP)
    .action(async (first: string | undefined, names: string[], options: Options) => {
      if (first === undefined && !options.writer)
        throw new Refusal('USAGE', `give a key, a --writer or both; see "joindag ${command.name()} --help"`)
      await act(first === undefined ? null : await stateKeyOf(first, names, options), options)
    })
}

/** With no `--from`, a read takes what there is, and says where that starts. */
export function prunedWarning({ from }: Options): { onPruned?(oldestEpoch: number): void } {
  const onPruned = (epoch: number): void =>
    note(
      `Warning: the history here starts at epoch ${epoch}, so earlier ops are missing; an archive node has them.`,
    )
  return from === undefined ? { onPruned } : {}
}

/** One line. `withKey` is for a list that is not all of one key. */
export function describeEntry(entry: Entry, withKey: boolean): string {
  const { epoch, writer, key, tag } = entry
  const body = Object.keys((tagOf(key) as UserTag).body)
  const fields = body.map(
    (name) => `${dashed(name)} ${showField(key, name, (entry as unknown as Fields)[name]!)}`,
  )
  return [
    `epoch ${epoch}`,
    `writer ${short(writer)}`,
    ...(withKey ? [`${tag} ${toHex(key)}`] : []),
    ...fields,
  ].join('  ')
}

export const entryJson = (entry: Entry): object => withText(entry.key, entry)

export function printEntry(
  entry: Entry,
  key: Bytes | null,
  { json }: Options,
  more: object = {},
): Promise<void> {
  return printInStream(
    printable(json ? jsonLine({ ...entryJson(entry), ...more }) : describeEntry(entry, !key)),
  )
}

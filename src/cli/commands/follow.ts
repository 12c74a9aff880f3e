import { type Command, Option } from 'commander'
import { type Access, NODE_ACCESS } from '../access.ts'
import {
  describeEntry,
  entryJson,
  fromOption,
  lastOption,
  printEntry,
  prunedWarning,
  selecting,
} from '../history.ts'
import { untilInterrupted } from '../interrupt.ts'
import { example } from '../options.ts'
import { noteOutage, report } from '../output.ts'

export function define(command: Command, access: Access = NODE_ACCESS): void {
  selecting(command, access, (key, options) =>
    access.use(options, (client) =>
      untilInterrupted(async (signal) => {
        const { writer, from: fromEpoch, last, after } = options
        const terms = {
          writer,
          fromEpoch,
          last,
          after,
          signal,
          onOutage: noteOutage,
          ...prunedWarning(options),
        }
        for await (const change of client.follow(key, terms)) {
          const { type, cursor } = change
          if (type === 'entry') await printEntry(change.entry, key, options, { type, cursor })
          else
            report(options, { ...change, entries: change.entries.map(entryJson) }, () => [
              `A reorganisation has undone every op from epoch ${change.fromEpoch} on. Those that stand come again.`,
              ...change.entries.map((entry) => `  undone: ${describeEntry(entry, !key)}`),
            ])
        }
      }),
    ),
  )
    .addOption(fromOption())
    .addOption(lastOption('start with so many of the newest ops; 0 shows only new ones'))
    .addOption(
      new Option('--after <cursor>', 'go on after the line of --json that had this cursor').conflicts([
        'from',
        'last',
      ]),
    )
  example(command, access.example('follow log demo chat --last 20'))
}

import type { Command } from 'commander'
import { type Access, NODE_ACCESS } from '../access.ts'
import { fromOption, lastOption, printEntry, prunedWarning, selecting, toOption } from '../history.ts'
import { example } from '../options.ts'
import { count, note } from '../output.ts'

export function define(command: Command, access: Access = NODE_ACCESS): void {
  selecting(command, access, (key, options) =>
    access.use(options, async (client) => {
      const { writer, from: fromEpoch, to: toEpoch, last } = options
      let ops = 0
      for await (const entry of client.history(key, {
        writer,
        fromEpoch,
        toEpoch,
        last,
        ...prunedWarning(options),
      })) {
        await printEntry(entry, key, options)
        ops++
      }
      if (!options.json) note(`${count(ops, 'op')}${ops > 0 ? ', each proved to be in the chain' : ''}.`)
    }),
  )
    .addOption(fromOption())
    .addOption(toOption())
    .addOption(lastOption('only so many of the newest ops'))
  example(
    command,
    access.example('history log demo chat --last 20'),
    access.example('history --writer "$KEY" --json'),
  )
}

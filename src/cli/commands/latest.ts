import type { Command } from 'commander'
import { Refusal } from '../../core/refusal.ts'
import { type Access, NODE_ACCESS } from '../access.ts'
import { printEntry, selecting, toOption } from '../history.ts'
import { example } from '../options.ts'

export function define(command: Command, access: Access = NODE_ACCESS): void {
  selecting(command, access, (key, options) =>
    access.use(options, async (client) => {
      const entry = await client.latest(key, { writer: options.writer, toEpoch: options.to })
      if (entry) return printEntry(entry, key, options)
      const problem = options.writer
        ? `that writer has no op${key ? ' at that key' : ''}`
        : 'that key has no op'
      throw new Refusal(
        'NO_ENTRY',
        `${problem} in the chain; check the names, or wait until the write is included`,
      )
    }),
  ).addOption(toOption())
  example(command, access.example('latest ptr sites home --writer "$KEY"'))
}

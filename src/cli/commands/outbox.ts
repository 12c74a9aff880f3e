import type { Command } from 'commander'
import type { WriteInfo } from '../../client/node-api.ts'
import { Refusal } from '../../core/refusal.ts'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { example } from '../options.ts'
import { report, table } from '../output.ts'

export function define(command: Command): void {
  talksToNode(command, { withToken: true })
    .argument('[id]', 'show this write alone')
    .option('--cancel', 'stop mining that write; an attempt that peers already have may still land')
  example(command, 'joindag outbox --data-dir d', 'joindag outbox 3fa9 --cancel --data-dir d').action(
    async (id: string | undefined, options: NodeOptions & { cancel?: boolean }) => {
      if (options.cancel && !id)
        throw new Refusal('USAGE', '--cancel needs the id of a write, from "joindag outbox"')
      const node = await connect(options, { needsToken: true })
      const one = (named: string): Promise<WriteInfo> =>
        options.cancel ? node.cancelWrite(named) : node.write(named)
      report(options, id ? [await one(id)] : await node.writes(), (writes) => {
        const rows = writes.map((write) => [
          write.id,
          write.status,
          write.epoch ?? '-',
          write.attempts,
          write.reason ?? '',
        ])
        return rows.length > 0
          ? table([['ID', 'STATUS', 'EPOCH', 'ATTEMPTS', ''], ...rows])
          : ['The outbox is empty.']
      })
    },
  )
}

import type { Command } from 'commander'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { example } from '../options.ts'
import { report, table } from '../output.ts'

export function define(command: Command): void {
  talksToNode(command, { withToken: true }).argument('[id]', 'show this write alone')
  example(command, 'joindag outbox --data-dir d').action(
    async (id: string | undefined, options: NodeOptions) => {
      const node = await connect(options, { needsToken: true })
      report(options, id ? [await node.write(id)] : await node.writes(), (writes) => {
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

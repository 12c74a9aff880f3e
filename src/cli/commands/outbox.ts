import type { Command } from 'commander'
import { Refusal } from '../../core/refusal.ts'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { example } from '../options.ts'
import { listing, report } from '../output.ts'

export function define(command: Command): void {
  talksToNode(command, { withToken: true })
    .argument('[id]', 'show this write alone')
    .option('--cancel', 'stop mining that write; an attempt that peers already have may still land')
  example(command, 'joindag outbox --data-dir d', 'joindag outbox 3fa9 --cancel --data-dir d').action(
    async (id: string | undefined, options: NodeOptions & { cancel?: boolean }) => {
      if (options.cancel && !id)
        throw new Refusal('USAGE', '--cancel needs the id of a write, from "joindag outbox"')
      const node = await connect(options, { needsToken: true })
      const writes = id
        ? [await (options.cancel ? node.cancelWrite(id) : node.write(id))]
        : await node.writes()
      const rows = writes.map(({ id, status, epoch, attempts, reason }) => [
        id,
        status,
        epoch ?? '-',
        attempts,
        reason ?? '',
      ])
      report(options, writes, () =>
        listing(['ID', 'STATUS', 'EPOCH', 'ATTEMPTS', ''], rows, 'The outbox is empty.'),
      )
    },
  )
}

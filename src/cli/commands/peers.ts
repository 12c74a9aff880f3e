import type { Command } from 'commander'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { example } from '../options.ts'
import { report, table } from '../output.ts'

export function define(command: Command): void {
  example(talksToNode(command), 'joindag peers --json').action(async (options: NodeOptions) => {
    report(options, await (await connect(options)).peers(), (peers) => {
      const rows = peers.map(({ epoch, direction, address }) => [epoch ?? '-', direction, address])
      return rows.length > 0 ? table([['HEAD', 'DIRECTION', 'ADDRESS'], ...rows]) : ['No peers.']
    })
  })
}

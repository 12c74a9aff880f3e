import type { Command } from 'commander'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { example } from '../options.ts'
import { listing, report } from '../output.ts'

export function define(command: Command): void {
  example(talksToNode(command), 'joindag peers --json').action(async (options: NodeOptions) => {
    const peers = await (await connect(options)).peers()
    const rows = peers.map(({ epoch, direction, path, light, address }) => [
      light ? 'light' : (epoch ?? '-'),
      direction,
      path ?? 'direct',
      address,
    ])
    report(options, peers, () => listing(['HEAD', 'DIRECTION', 'PATH', 'ADDRESS'], rows, 'No peers.'))
  })
}

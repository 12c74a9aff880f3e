import type { Command } from 'commander'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { reportEvent } from '../events.ts'
import { untilInterrupted } from '../interrupt.ts'
import { example } from '../options.ts'
import { noteOutage } from '../output.ts'

export function define(command: Command): void {
  example(talksToNode(command), 'joindag watch --json').action((options: NodeOptions) =>
    untilInterrupted(async (signal) => {
      const node = await connect(options, { signal })
      for await (const event of node.events({ onOutage: noteOutage })) reportEvent(options, event)
    }),
  )
}

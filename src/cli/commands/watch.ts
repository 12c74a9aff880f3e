import type { Command } from 'commander'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { describeEvent } from '../events.ts'
import { interrupted } from '../interrupt.ts'
import { example } from '../options.ts'
import { report } from '../output.ts'

export function define(command: Command): void {
  example(talksToNode(command), 'joindag watch --json').action(async (options: NodeOptions) => {
    const signal = interrupted()
    const node = await connect(options, { signal })
    try {
      for await (const event of node.events())
        report(options, { event: event.name, ...event.data }, () => [describeEvent(event)])
    } catch (error) {
      if (!signal.aborted) throw error
    }
  })
}

import { type Command, Option } from 'commander'
import { resolveSettings, SETTINGS, variableOf } from '../../node/settings.ts'
import type { Setting } from '../../service/setting.ts'
import { keepHeapSmall } from '../heap.ts'
import { interrupted } from '../interrupt.ts'
import { collect, example } from '../options.ts'

function optionOf(name: string, { flag, help, fallback, isList, unlimited }: Setting<unknown>): Option {
  const shown = unlimited ?? String(fallback ?? '')
  const option = new Option(flag, `${help} (${shown && `default: ${shown}, `}env: ${variableOf(name)})`)
  return isList ? option.argParser(collect) : option
}

export function define(command: Command): void {
  const options = Object.entries(SETTINGS).map(([name, setting]) => [name, optionOf(name, setting)] as const)
  command.addOption(
    new Option('--config <file>', 'settings in YAML or JSON; flags and variables beat it').env(
      'JOINDAG_CONFIG',
    ),
  )
  for (const [, option] of options) {
    command.addOption(option)
    if (option.isBoolean()) command.option(option.flags.replace('--', '--no-'), `turn ${option.long} off`)
  }
  example(
    command,
    'joindag run --data-dir solo',
    'joindag run --data-dir d --network net.yaml --listen /ip4/0.0.0.0/tcp/7701 --builder',
  ).action(async (given: Record<string, string | undefined>) => {
    keepHeapSmall()
    const signal = interrupted()
    const flags = Object.fromEntries(options.map(([name, option]) => [name, given[option.attributeName()]]))
    const settings = await resolveSettings(flags, process.env, given.config)
    // The node takes a second to load, and --help or a mistyped setting should not wait for it.
    const { startNode } = await import('../../node/node.ts')
    const node = await startNode(settings, { signal })
    await node.stopped
    node.peer.setup.log.info('stopped')
  })
}

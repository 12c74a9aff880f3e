import type { Command } from 'commander'
import type { Entry, Event } from '../../logs/enclave/rules/event.ts'
import { type Filter, MAX_LIMIT } from '../../logs/enclave/rules/filter.ts'
import { parseTime } from '../../runtime/value-schemas.ts'
import { untilInterrupted } from '../interrupt.ts'
import { type Help, parsedOption, repeatedOption } from '../options.ts'
import { note, noteOutage, report } from '../output.ts'
import { wholeOption } from '../whole-option.ts'
import { type EnclaveOptions, hexGiven, openEnclave, subcommand } from './access.ts'

interface FilterOptions extends EnclaveOptions {
  type?: string[]
  from?: string[]
  tag?: string[]
  after?: number
  since?: number
  until?: number
}

type TailOptions = FilterOptions & { last: number }

function filterCommand(parent: Command, ...help: Help): Command {
  return subcommand(parent, ...help)
    .addOption(repeatedOption('--type <type>', 'only events of this type'))
    .addOption(repeatedOption('--from <key>', 'only events by this author'))
    .addOption(repeatedOption('--tag <name[,value]>', 'only events with this tag'))
    .addOption(wholeOption('--after <seq>', 'only events after this one', 0, 2 ** 48))
    .addOption(parsedOption('--since <time>', 'only events from this time on', parseTime))
    .addOption(parsedOption('--until <time>', 'only events before this time', parseTime))
}

function filterOf({ type, from, tag = [], after, since, until }: FilterOptions): Filter {
  const tags = new Map<string, true | string[]>()
  for (const [name = '', value] of tag.map((text) => text.split(','))) {
    const known = tags.get(name) ?? []
    tags.set(name, value === undefined || known === true ? true : [...known, value])
  }
  return {
    type,
    from: from?.map((key) => hexGiven('--from', key)),
    tags: Object.fromEntries(tags),
    seq: { start_after: after },
    timestamp: { start_at: since, end_before: until },
  }
}

function describeEvent(event: Event, status: Entry['status'] = 'active'): string {
  const { seq, timestamp, from, type, content } = event
  const shown = type === 'Manifest' ? '' : content === undefined ? '(erased)' : JSON.stringify(content)
  const remark = status === 'active' ? '' : `(${status})`
  return [seq, new Date(timestamp).toISOString(), from.slice(0, 12), type, shown, remark].join('  ').trimEnd()
}

async function tail(id: string, options: TailOptions, signal: AbortSignal): Promise<void> {
  const enclave = await openEnclave(id, options, signal)
  const filter = filterOf(options)
  if (options.after === undefined && options.since === undefined) {
    const newest = await enclave.query({ ...filter, reverse: true, limit: options.last + 1 }, { signal })
    filter.seq = { start_after: newest[options.last]?.event.seq }
  }
  for await (const event of enclave.subscribe(filter, { signal, onOutage: noteOutage }))
    report(options, event, () => [describeEvent(event)])
  note('The enclave has been terminated.')
}

export function defineReads(parent: Command): void {
  filterCommand(
    parent,
    'query <enclave>',
    'print events, with their signatures checked',
    'query "$ID" --type message --reverse --limit 20',
  )
    .addOption(wholeOption('--limit <n>', 'the most events', 1, MAX_LIMIT).default(100))
    .option('--reverse', 'newest first')
    .action(async (id: string, options: FilterOptions & { limit: number; reverse?: boolean }) => {
      const { limit, reverse } = options
      const entries = await (await openEnclave(id, options)).query({ ...filterOf(options), limit, reverse })
      report(options, entries, () => entries.map(({ event, status }) => describeEvent(event, status)))
    })

  filterCommand(
    parent,
    'tail <enclave>',
    'print the last events, and new ones as they come',
    'tail "$ID" --type message',
  )
    .addOption(
      wholeOption(
        '--last <n>',
        'how many stored events to start with, unless --after or --since says',
        0,
        MAX_LIMIT - 1,
      ).default(10),
    )
    .action((id: string, options: TailOptions) => untilInterrupted((signal) => tail(id, options, signal)))
}

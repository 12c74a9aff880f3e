import { Argument, type Command } from 'commander'
import { Refusal } from '../../core/refusal.ts'
import { replaceFile } from '../../files/text-file.ts'
import type { OpId } from '../../logs/evidence/rules/ids.ts'
import { isZone, localText, readersZone } from '../../logs/evidence/time/zones.ts'
import { type Detail, LISTS, type ListName } from '../../logs/evidence/views/detail.ts'
import { clipped, toDot, toPage } from '../../logs/evidence/views/graph.ts'
import { fewOf } from '../../logs/evidence/views/occasions.ts'
import type { Salient } from '../../logs/evidence/views/salience.ts'
import { printable } from '../../runtime/printable.ts'
import { mustBe, parseTime } from '../../runtime/value-schemas.ts'
import { type Help, parsedOption } from '../options.ts'
import {
  count,
  jsonLine,
  listing,
  note,
  print,
  printInStream,
  report,
  table,
  writeInStream,
} from '../output.ts'
import { wholeOption } from '../whole-option.ts'
import { lineOf, type MeshOptions, openMesh, subcommand } from './access.ts'

interface TimeOptions extends MeshOptions {
  now?: number
  zone?: string
}

const AGENDA_HEADINGS = ['day', 'date', 'time', 'what', 'with', 'where', 'id']

/** In order of time, and what has no date last. */
function agendaOf(due: Salient[], zone: string): string[] {
  const rows = due
    .toSorted((a, b) => (a.start === b.start ? 0 : (a.start ?? 'never') < (b.start ?? 'never') ? -1 : 1))
    .map(({ id, summary, start, end, isAllDay, people, places, online }) => {
      const local = (time: string, lessMs = 0): string[] =>
        localText(Date.parse(time) - lessMs, zone).split(' ')
      const [[date = '', from] = [], [, to] = []] = start ? [local(start), local(end!)] : []
      const lastDate = start && end !== start ? local(end!, 1)[0] : date
      const hours = isAllDay ? 'all day' : end === start ? from : lastDate === date ? `${from}-${to}` : from
      return [
        date ? new Date(date).toUTCString().slice(0, 3) : '-',
        date || '-',
        start ? hours + (lastDate === date ? '' : `, to ${lastDate}`) : '',
        clipped(summary, 50),
        fewOf(
          people.filter((name) => !summary.includes(name)).map((name) => clipped(name, 24)),
          2,
        ),
        clipped([...places, ...(online ? [online] : [])].join(', '), 30),
        id,
      ]
    })
  return listing(AGENDA_HEADINGS, rows, 'Nothing is due.')
}

const timedCommand = (parent: Command, ...help: Help): Command =>
  subcommand(parent, ...help)
    .addOption(parsedOption('--now <time>', 'as if it were this time', parseTime))
    .addOption(
      parsedOption('--zone <name>', "the time zone (default: this machine's)", (name) => {
        if (!isZone(name)) throw mustBe('a time zone, such as Europe/Berlin', name)
        return name
      }),
    )

/** An indented tree of the records and their supports. A shared support is shown once, under its first dependant. */
function treeOf(detail: Detail, roots: readonly OpId[], depth: number): string[] {
  const lines: string[] = []
  const seen = new Set(roots)
  for (const stack = roots.map((id) => ({ id, depth })).reverse(); stack.length > 0; ) {
    const { id, depth: level } = stack.pop()!
    const [record, indent] = [detail.record(id), '  '.repeat(Math.min(level, 20))]
    lines.push(`${indent}${level > 0 ? '← ' : ''}${lineOf(record)}`)
    const { file } = (record.metadata ?? {}) as { file?: string }
    if (file) lines.push(`${indent}    from the file ${file}`)
    for (const { kind, at } of detail.marks(id)) lines.push(`${indent}    ${kind} at ${at}`)
    for (const support of record.supports) {
      if (!seen.has(support)) stack.push({ id: support, depth: level + 1 })
      seen.add(support)
    }
  }
  return lines
}

export function defineReads(parent: Command): void {
  subcommand(parent, 'list', 'list the live records of a kind', 'list claims', 'list evidence --all --json')
    .addArgument(new Argument('<kind>').choices(Object.keys(LISTS)))
    .option('--all', 'also the stale, rejected, invalid and forgotten ones')
    .action(async (kind: ListName, options: MeshOptions & { all?: boolean }) => {
      let before = '['
      for await (const record of (await openMesh(options)).detail.list(kind, options)) {
        await (options.json
          ? writeInStream(before + printable(jsonLine(record)))
          : printInStream(printable(lineOf(record))))
        before = ','
      }
      if (options.json) print(before === '[' ? '[]' : ']')
    })

  subcommand(
    parent,
    'show <id>',
    'show one record, and what rests on it',
    'show "$CLAIM"',
    'show "$EVIDENCE" --content > event.ics',
  )
    .option('--content', "write the evidence's bytes to stdout")
    .action(async (id: string, options: MeshOptions & { content?: boolean }) => {
      const mesh = await openMesh(options)
      if (options.content) {
        if (process.stdout.isTTY)
          throw new Refusal('USAGE', 'the bytes could be anything; send them to a file or a pipe')
        const content = await mesh.content(id)
        if (!content) throw new Refusal('NO_CONTENT', 'this device does not have those bytes')
        for await (const chunk of content) await writeInStream(chunk)
        return
      }
      const record = await mesh.detail.get(id)
      const dependants = mesh.detail.dependants(record.kind === 'entity' ? record.supports : [record.id])
      report(options, { ...record, dependants }, () => [
        ...table(
          Object.entries(record).flatMap(([name, value]) =>
            value === undefined ? [] : [[name, typeof value === 'string' ? value : jsonLine(value)]],
          ),
        ),
        ...(dependants.length > 0
          ? ['', 'What rests on it:', ...dependants.map((other) => `  ${lineOf(mesh.detail.record(other))}`)]
          : []),
      ])
    })

  subcommand(parent, 'why <id>', 'walk from a record back to its evidence', 'why "$CLAIM"').action(
    async (id: string, options: MeshOptions) => {
      const { detail } = await openMesh(options)
      const record = await detail.get(id)
      const because = detail
        .ancestry(record.supports)
        .map((other) => detail.record(other))
        .reverse()
      const marks = record.kind === 'entity' ? [] : detail.marks(record.id)
      report(options, { record, marks, because }, () =>
        record.kind === 'entity'
          ? [lineOf(record), ...treeOf(detail, record.supports, 1)]
          : treeOf(detail, [record.id], 0),
      )
    },
  )

  timedCommand(
    parent,
    'today',
    'show what is coming up and what is open; --json ranks it, with the parts of each score',
    'today --days 7',
  )
    .addOption(wholeOption('--days <n>', 'how far ahead to look', 1, 3660).default(14))
    .addOption(wholeOption('--limit <n>', 'the most lines', 1, 100_000).default(20))
    .action(async (options: TimeOptions & { limit: number }) => {
      const ranked = await (await openMesh(options)).salience.today({ ...options, limit: Infinity })
      const best = ranked.slice(0, options.limit)
      report(options, best, () => agendaOf(best, options.zone ?? readersZone()))
      if (!options.json && best.length < ranked.length)
        note(`These matter most, of ${ranked.length}; --limit ${ranked.length} shows all.`)
    })

  timedCommand(
    parent,
    'context [words...]',
    "print what a model should know, within a budget; --json has each line's sources",
    'context Ada --budget 500',
  )
    .addOption(
      wholeOption('--budget <tokens>', 'the most tokens, at three bytes each', 1, 30_000).default(1000),
    )
    .option('--snapshot', 'record in the log that this text was given to a model')
    .action(async (words: string[], options: TimeOptions & { snapshot?: boolean }) => {
      const [mesh, query] = [await openMesh(options), words.join(' ')]
      const context = await mesh.inference.context({ ...options, query })
      const { unquoted, items, tokens, omitted } = context
      const ids = items.map(({ id }) => id)
      const snapshot =
        options.snapshot && ids.length > 0
          ? await mesh.write({ type: 'snapshot', query, text: unquoted }, ids)
          : undefined
      report(options, { ...context, snapshot }, () => items.map(({ line }) => line))
      const sources = new Set(items.flatMap((item) => item.sources)).size
      if (!options.json)
        note(
          `About ${count(tokens, 'token')}, from ${count(sources, 'source')}${omitted ? `; ${omitted} more lines did not fit` : ''}.`,
        )
    })

  subcommand(
    parent,
    'graph [id]',
    'print the provenance graph as DOT, or write it as a page',
    'graph | dot -Tsvg > mesh.svg',
    'graph "$CLAIM" --html why.html',
  )
    .option('--html <file>', 'write a page to look at')
    .addOption(
      wholeOption('--limit <n>', 'with no id, stop after about so many records', 1, 50_000).default(500),
    )
    .action(async (id: string | undefined, options: MeshOptions & { html?: string; limit: number }) => {
      const graph = await (await openMesh(options)).graph.around(id, options)
      if (graph.isCut) note('Only the first evidence fits; give an id, or raise --limit.')
      if (!options.html) return report(options, graph, () => toDot(graph).trimEnd().split('\n'))
      await replaceFile(options.html, toPage(graph))
      note(`Wrote ${options.html}`)
    })
}
